//! The CPUs that this process may use, by NUMA node and physical core.

use std::fs;
use std::path::Path;

use super::affinity;

/// One hardware thread. The order of the fields is the order in which workers fill a machine.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Cpu {
    pub node: usize,
    /// The lowest allowed CPU of the same physical core.
    pub core: usize,
    pub id: usize,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Topology {
    /// Sorted, and never empty.
    pub cpus: Vec<Cpu>,
    pub source: &'static str,
}

/// How workers are pinned to CPUs. Physical cores fill before hardware threads.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Placement {
    /// Fill one NUMA node before the next.
    Compact,
    /// Share the workers evenly among the nodes, for their memory bandwidth.
    Spread,
    /// Leave the threads to the kernel.
    #[default]
    None,
}

impl Topology {
    /// From sysfs, within the calling thread's CPU mask.
    pub fn detect() -> Self {
        let allowed = affinity::allowed_cpus().unwrap_or_else(|| {
            (0..std::thread::available_parallelism().map_or(1, usize::from)).collect()
        });
        Self::from_sysfs(Path::new("/sys/devices/system"), &allowed)
    }

    /// Whatever the folder does not say defaults to one node and no shared cores.
    pub(super) fn from_sysfs(root: &Path, allowed: &[usize]) -> Self {
        let list = |path: &Path| parse_cpu_list(&fs::read_to_string(path).unwrap_or_default());
        let nodes: Vec<(usize, Vec<usize>)> = (fs::read_dir(root.join("node")).into_iter())
            .flatten()
            .filter_map(|entry| {
                let entry = entry.ok()?;
                let node = entry.file_name().to_str()?.strip_prefix("node")?.parse().ok()?;
                Some((node, list(&entry.path().join("cpulist"))))
            })
            .collect();
        let describe = |&id: &usize| {
            let node = nodes.iter().find(|(_, cpus)| cpus.contains(&id)).map_or(0, |node| node.0);
            let siblings = list(&root.join(format!("cpu/cpu{id}/topology/thread_siblings_list")));
            let core = siblings.into_iter().find(|cpu| allowed.contains(cpu)).unwrap_or(id);
            Cpu { node, core, id }
        };
        let mut cpus: Vec<Cpu> = allowed.iter().map(describe).collect();
        cpus.sort_unstable();
        Self { cpus, source: "sysfs" }
    }

    /// A CPU for each worker: physical cores before hardware threads.
    ///
    /// Filling starts at the CPU `near`, where the kernel put this process, so that small jobs
    /// which share a mask do not all pile onto its first CPU.
    pub fn place(&self, workers: usize, placement: Placement, near: Option<usize>) -> Vec<Cpu> {
        let home = *self.cpus.iter().find(|cpu| Some(cpu.id) == near).unwrap_or(&self.cpus[0]);
        let mut order = self.cpus.clone();
        order.sort_by_key(|cpu| {
            (cpu.id != cpu.core, cpu.node != home.node, cpu.node, cpu.core < home.core)
        });
        if placement == Placement::Spread {
            let turn = |(index, cpu): (usize, &Cpu)| {
                (
                    cpu.id != cpu.core,
                    order[..index]
                        .iter()
                        .filter(|other| {
                            other.node == cpu.node
                                && (other.id == other.core) == (cpu.id == cpu.core)
                        })
                        .count(),
                    index,
                )
            };
            let mut turns: Vec<_> = order.iter().enumerate().map(turn).collect();
            turns.sort_unstable();
            order = turns.into_iter().map(|turn| order[turn.2]).collect();
        }
        let mut placed: Vec<Cpu> = order.iter().copied().take(workers).collect();
        // Neighboring workers hold neighboring variables, so they should share a node.
        placed.sort_unstable();
        placed.into_iter().cycle().take(workers).collect()
    }
}

/// Parses the kernel's `0-3,8,10-11`.
fn parse_cpu_list(text: &str) -> Vec<usize> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
    };
    text.trim().split(',').filter_map(range).flatten().collect()
}
