//! A pool of threads that lives for the whole run.

use std::thread::JoinHandle;

use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::affinity;
use super::limits::{self, MAX_THREADS};
use super::topology::{Cpu, Placement, Topology};
use crate::error::{Error, ErrorKind, Result, ensure};

pub struct Workers {
    pool: ThreadPool,
    /// As asked for.
    threads: usize,
    /// How many of the threads can run at once.
    cores: usize,
    placement: Placement,
    pub topology: Topology,
    /// By worker.
    pub cpus: Vec<Cpu>,
    /// Why the threads run unpinned, if the system refused to bind them.
    pub refusal: Option<String>,
}

impl Workers {
    /// Starts workers, placed inside the caller's CPU mask. Threads beyond those that can run at
    /// once would only get in the others' way, so they are not started.
    pub fn placed(threads: usize, placement: Placement) -> Result<Self> {
        ensure!((1..=MAX_THREADS).contains(&threads), "threads must be from 1 to {MAX_THREADS}");
        Ok(Self { threads, ..Self::start(threads.min(limits::cpus()), placement)? })
    }

    /// Exactly this many threads, so that tests meet real interleavings.
    #[cfg(test)]
    pub fn new(threads: usize) -> Result<std::sync::Arc<Self>> {
        Ok(Self::start(threads, Placement::Compact)?.into())
    }

    fn start(threads: usize, placement: Placement) -> Result<Self> {
        let (topology, bind) = binding();
        let cpus = topology.place(threads, placement, affinity::current_cpu());
        let pool = ThreadPoolBuilder::new()
            .num_threads(threads)
            .stack_size(8 << 20)
            .thread_name(|index| format!("heatbath-{index}"))
            .build()
            .map_err(|error| {
                Error::of_kind(ErrorKind::Limit, error).about("cannot start the worker threads")
            })?;
        let mut refusal = None;
        if placement != Placement::None {
            let outcomes = pool.broadcast(|worker| bind(cpus[worker.index()]));
            refusal = outcomes.into_iter().find_map(Result::err);
        }
        let cores = threads.min(limits::cpus());
        Ok(Self { pool, threads, cores, placement, topology, cpus, refusal })
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// How many workers have a CPU to themselves. These are the first ones.
    pub fn cores(&self) -> usize {
        self.cores
    }

    /// Runs `work` on a thread of its own, free to use any of the job's CPUs.
    pub fn spawn_aside<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> JoinHandle<T> {
        if self.placement == Placement::None {
            return std::thread::spawn(work);
        }
        let allowed: Vec<usize> = self.topology.cpus.iter().map(|cpu| cpu.id).collect();
        std::thread::spawn(move || {
            // If this fails, the thread shares its parent's CPU, which is only slower.
            let _ = affinity::pin(&allowed);
            work()
        })
    }

    /// Runs `work` on the pool, so that its parallel iterators use these workers.
    pub fn install<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.pool.install(work)
    }

    /// Runs `work` on each of the first `count` workers at once, and collects the results.
    pub fn broadcast<T: Send>(&self, count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
        assert!(count <= self.pool.current_num_threads());
        if count == 1 {
            return vec![work(0)];
        }
        let results =
            self.pool.broadcast(|worker| (worker.index() < count).then(|| work(worker.index())));
        results.into_iter().flatten().collect()
    }

    /// Runs `work` on the first workers at once, and gives each its number and its own job.
    pub fn assign<J: Send>(&self, jobs: Vec<J>, work: impl Fn(usize, J) + Sync) {
        let jobs: Vec<Mutex<Option<J>>> =
            jobs.into_iter().map(|job| Mutex::new(Some(job))).collect();
        self.broadcast(jobs.len(), |worker| {
            let job = jobs[worker].lock().take();
            work(worker, job.expect("a job is taken once"));
        });
    }
}

/// Binds the calling thread to a CPU, or says why not.
type Bind = Box<dyn Fn(Cpu) -> Result<(), String> + Sync>;

fn binding() -> (Topology, Bind) {
    let topology = Topology::detect();
    #[cfg(feature = "hwloc")]
    if let Some(hwloc) = super::hwloc::Hwloc::open()
        && let Some(topology) =
            hwloc.topology(&Vec::from_iter(topology.cpus.iter().map(|cpu| cpu.id)))
    {
        return (topology, Box::new(move |cpu| hwloc.bind(cpu)));
    }
    (topology, Box::new(|cpu| affinity::pin(&[cpu.id]).map_err(|error| error.to_string())))
}
