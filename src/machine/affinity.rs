//! The calling thread's CPU mask. Elsewhere than on Linux there is none, and threads run unpinned.

pub use os::{allowed_cpus, current_cpu, pin};

#[cfg(target_os = "linux")]
mod os {
    use std::io;

    use libc::c_ulong;

    const BITS: usize = c_ulong::BITS as usize;
    /// Room for the kernel's largest configuration, which is more than `cpu_set_t` holds.
    type CpuMask = [c_ulong; 8192 / BITS];

    pub fn allowed_cpus() -> Option<Vec<usize>> {
        let mut mask: CpuMask = [0; _];
        // SAFETY: the kernel writes at most the given number of bytes to the mask.
        let status =
            unsafe { libc::sched_getaffinity(0, size_of::<CpuMask>(), (&raw mut mask).cast()) };
        let allowed = |&cpu: &usize| mask[cpu / BITS] >> (cpu % BITS) & 1 == 1;
        (status == 0).then(|| (0..mask.len() * BITS).filter(allowed).collect())
    }

    pub fn current_cpu() -> Option<usize> {
        // SAFETY: the call takes no arguments and touches no memory of ours.
        usize::try_from(unsafe { libc::sched_getcpu() }).ok()
    }

    pub fn pin(cpus: &[usize]) -> io::Result<()> {
        let mut mask: CpuMask = [0; _];
        for cpu in cpus {
            *mask.get_mut(cpu / BITS).ok_or(io::ErrorKind::InvalidInput)? |= 1 << (cpu % BITS);
        }
        // SAFETY: the kernel reads at most the given number of bytes from the mask.
        match unsafe { libc::sched_setaffinity(0, size_of::<CpuMask>(), (&raw const mask).cast()) }
        {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod os {
    pub fn allowed_cpus() -> Option<Vec<usize>> {
        None
    }

    pub fn current_cpu() -> Option<usize> {
        None
    }

    pub fn pin(_: &[usize]) -> std::io::Result<()> {
        Ok(())
    }
}
