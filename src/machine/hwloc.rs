//! Topology and binding through hwloc.

use hwlocality::cpu::binding::CpuBindingFlags;
use hwlocality::cpu::cpuset::CpuSet;
use hwlocality::memory::binding::{MemoryBindingFlags, MemoryBindingPolicy};
use hwlocality::object::TopologyObject;
use hwlocality::object::types::ObjectType;
use hwlocality::topology::builder::BuildFlags;

use super::topology::{Cpu, Topology};

pub struct Hwloc(pub hwlocality::Topology);

impl Hwloc {
    /// Without these flags hwloc would bind outside the job's CPU mask.
    pub fn open() -> Option<Self> {
        let flags = BuildFlags::RESTRICT_CPU_TO_THIS_PROCESS | BuildFlags::ASSUME_THIS_SYSTEM;
        hwlocality::Topology::builder().with_flags(flags).ok()?.build().ok().map(Self)
    }

    /// hwloc goes by the whole process's mask, and `allowed` narrows that to the calling thread's.
    pub fn topology(&self, allowed: &[usize]) -> Option<Topology> {
        let cpus_of = |object: &TopologyObject| {
            Vec::from_iter(
                object
                    .cpuset()
                    .into_iter()
                    .flat_map(|set| set.iter_set().map(usize::from).collect::<Vec<_>>()),
            )
        };
        let describe = |&id: &usize| {
            let thread = self.0.pu_with_os_index(id)?;
            let siblings =
                thread.first_ancestor_with_type(ObjectType::Core).map(cpus_of).unwrap_or_default();
            let node = thread.nodeset()?.first_set().map_or(0, usize::from);
            Some(Cpu {
                node,
                core: siblings.into_iter().find(|cpu| allowed.contains(cpu)).unwrap_or(id),
                id,
            })
        };
        let mut cpus: Vec<Cpu> = allowed.iter().map(describe).collect::<Option<_>>()?;
        cpus.sort_unstable();
        Some(Topology { cpus, source: "hwloc" })
    }

    /// Binds the calling thread to a CPU, and the memory that it touches from now on to that node.
    pub fn bind(&self, cpu: Cpu) -> Result<(), String> {
        let mut set = CpuSet::new();
        set.set(cpu.id);
        self.0.bind_cpu(&set, CpuBindingFlags::THREAD).map_err(|error| error.to_string())?;
        // Not strict, so that a full node spills over. Containers often deny the call, and the
        // kernel's first-touch policy then does nearly the same.
        let _ = self.0.bind_memory(&set, MemoryBindingPolicy::Bind, MemoryBindingFlags::THREAD);
        Ok(())
    }
}
