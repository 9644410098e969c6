//! The calling thread's CPU mask, and a thread's waits for a CPU. Elsewhere than on Linux there is
//! neither, and threads run unpinned.

pub use os::{allowed_cpus, current_cpu, pin, thread_id, time_waited};

#[cfg(target_os = "linux")]
mod os {
    use std::io;
    use std::time::Duration;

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

    pub fn thread_id() -> i64 {
        // SAFETY: the call takes no arguments and touches no memory of ours.
        unsafe { libc::syscall(libc::SYS_gettid) as _ }
    }

    /// How long a thread has been ready to run and not running. 0 if the kernel does not count it.
    pub fn time_waited(thread: i64) -> Duration {
        let counts = std::fs::read_to_string(format!("/proc/self/task/{thread}/schedstat"));
        let waited = counts.ok().and_then(|line| line.split(' ').nth(1)?.parse().ok());
        Duration::from_nanos(waited.unwrap_or(0))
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

    pub fn thread_id() -> i64 {
        0
    }

    pub fn time_waited(_: i64) -> std::time::Duration {
        std::time::Duration::ZERO
    }

    pub fn pin(_: &[usize]) -> std::io::Result<()> {
        Ok(())
    }
}
