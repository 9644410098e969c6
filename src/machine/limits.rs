//! How much of the machine this job may use.

use std::fs;
use std::path::Path;

use crate::error::{Result, ensure};

pub const MAX_THREADS: usize = 1024;
/// Assumed where the system does not say.
const DEFAULT_MEMORY: u64 = 8 << 30;

/// The number of threads that can run at once, within the CPU mask and any cgroup quota.
pub fn cpus() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// As many threads as can run at once, but no more than Slurm has granted this task.
pub fn default_threads() -> usize {
    let granted =
        std::env::var("SLURM_CPUS_PER_TASK").ok().and_then(|count| count.trim().parse().ok());
    cpus().min(granted.unwrap_or(usize::MAX)).clamp(1, MAX_THREADS)
}

/// The bytes that this process may use: the least of physical memory, its cgroups' limits and
/// its address-space limit.
pub fn memory() -> u64 {
    let read = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    let field = |path: &str, label: &str| -> Option<u64> {
        let text = read(Path::new(path));
        text.lines()
            .find_map(|line| line.strip_prefix(label)?.split_whitespace().next()?.parse().ok())
    };
    let mut limit = field("/proc/meminfo", "MemTotal:").map_or(DEFAULT_MEMORY, |kib| kib << 10);
    limit = limit.min(field("/proc/self/limits", "Max address space").unwrap_or(limit));
    for line in read(Path::new("/proc/self/cgroup")).lines() {
        let (mount, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let text = read(&Path::new(mount).join(group).join(file));
            limit = limit.min(text.trim().parse().unwrap_or(limit));
        }
    }
    limit
}

/// Refuses a job that is estimated to need more memory than there is.
pub fn reserve(bytes: f64, job: &str) -> Result<()> {
    // Small requests skip the look at the system.
    if bytes > 1e7 {
        let limit = memory() as f64;
        ensure!(
            bytes <= limit,
            kind = Limit,
            "{job} needs about {:.1} GB of memory, and the limit here is {:.1} GB",
            bytes / 1e9,
            limit / 1e9
        );
    }
    Ok(())
}
