//! A pool of threads that lives for the whole run.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;

use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::affinity;
use super::barrier::Barrier;
use super::crews::Crews;
use super::disjoint::Disjoint;
use super::limits::{self, MAX_THREADS};
use super::rest::Rest;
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
    rest: Arc<Rest>,
    /// Whether the leader is on the CPU of a worker that rests.
    is_leader_away: AtomicBool,
    /// By worker: what the system calls it.
    thread_ids: OnceLock<Vec<i64>>,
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
    pub fn new(threads: usize) -> Result<Arc<Self>> {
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
        Ok(Self {
            pool,
            threads,
            cores,
            placement,
            topology,
            cpus,
            refusal,
            rest: Arc::default(),
            is_leader_away: AtomicBool::new(false),
            thread_ids: OnceLock::new(),
        })
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// How many workers have a CPU to themselves. These are the first ones.
    pub fn cores(&self) -> usize {
        self.cores
    }

    /// How many of those are not at rest.
    pub fn present(&self) -> usize {
        self.cores.saturating_sub(self.rest.count()).max(1)
    }

    pub(super) fn thread_ids(&self) -> &[i64] {
        self.thread_ids.get_or_init(|| self.pool.broadcast(|_| affinity::thread_id()))
    }

    /// Puts idle workers to rest until [`Workers::recall`]. The caller leads the run, and cannot
    /// rest: if it is listed, it takes the CPU of one that is not, and that one rests for it.
    pub fn do_without(&self, crowded: &[usize]) {
        let (mut resting, leader) = (crowded.to_vec(), self.pool.current_thread_index());
        if let Some(leader) = resting.iter().position(|&worker| Some(worker) == leader) {
            resting.remove(leader);
            if let Some(host) = (0..self.cpus.len()).rfind(|worker| !crowded.contains(worker)) {
                resting.push(host);
                self.is_leader_away.store(true, Relaxed);
                self.move_to_cpu_of(host);
            }
        }
        resting.sort_unstable();
        self.rest.begin(&self.pool, &resting);
    }

    /// Brings back those that rest. It is for the thread that sent them.
    pub fn recall(&self) {
        self.rest.end();
        if self.is_leader_away.swap(false, Relaxed)
            && let Some(leader) = self.pool.current_thread_index()
        {
            self.move_to_cpu_of(leader);
        }
    }

    fn move_to_cpu_of(&self, worker: usize) {
        if self.placement != Placement::None && self.refusal.is_none() {
            // If this fails, the thread stays where it is, which is only slower.
            let _ = affinity::pin(&[self.cpus[worker].id]);
        }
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

    /// Starts `work` on the pool, and does not wait for it. It must not panic.
    pub fn spawn(&self, work: impl FnOnce() + Send + 'static) {
        self.pool.spawn(work);
    }

    /// Runs `work` on each of the first `count` workers at once, and collects the results.
    pub fn broadcast<T: Send>(&self, count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
        assert!(count <= self.pool.current_num_threads());
        if count == 1 {
            return vec![work(0)];
        }
        self.recall();
        let results =
            self.pool.broadcast(|worker| (worker.index() < count).then(|| work(worker.index())));
        results.into_iter().flatten().collect()
    }

    /// Runs `work` once with each job and its number, side by side. Job n goes to worker n, unless
    /// that is at rest or slow to wake. So no job may wait for one that has not begun.
    pub fn assign<J: Send>(&self, jobs: Vec<J>, work: impl Fn(usize, J) + Sync) {
        if jobs.len() == 1 {
            return jobs.into_iter().for_each(|job| work(0, job));
        }
        let jobs: Vec<Mutex<Option<J>>> =
            jobs.into_iter().map(|job| Mutex::new(Some(job))).collect();
        let take = |number: usize| Some((number, jobs[number].lock().take()?));
        let work_from = |own: usize| {
            let mut numbers = (own..jobs.len()).chain(0..own.min(jobs.len()));
            let (number, job) = numbers.find_map(take).expect("there is a job for each call");
            work(number, job);
        };
        // Only a broadcast keeps the work off the later workers, but it waits for every one.
        if self.rest.count() == 0 && jobs.len() < self.cpus.len() {
            self.broadcast(jobs.len(), work_from);
            return;
        }
        let work_here = || work_from(self.rest.rank(self.pool.current_thread_index().unwrap_or(0)));
        self.pool.scope(|scope| {
            for _ in 1..jobs.len() {
                scope.spawn(|_| work_here());
            }
            work_here();
        });
    }

    /// Takes each crew through some passes of a few phases. `work` is called once with each
    /// member's share, each pass and each phase, and a crew's phase begins when its last is over.
    /// Shares are numbered crew after crew, and each has its own of the `states`.
    pub fn in_phases<T: Send>(
        &self,
        crews: Crews,
        (passes, phases): (u64, usize),
        states: &mut [T],
        work: impl Fn(usize, &mut T, u64, usize) + Sync,
    ) {
        let states = &mut states[..crews.workers()];
        if crews.size == 1 {
            return self.assign(states.iter_mut().collect(), |share, state| {
                for pass in 0..passes {
                    for phase in 0..phases {
                        work(share, state, pass, phase);
                    }
                }
            });
        }
        let barriers: Vec<Barrier> = (0..crews.count).map(|_| Barrier::new(crews.size)).collect();
        let (states, phases) = (Disjoint::new(states), phases as u64);
        self.assign(vec![(); crews.workers()], |share, ()| {
            let (crew, own) = crews.place_of(share);
            barriers[crew].attend(own, passes * phases, |member, step| {
                let share = crew * crews.size + member;
                // SAFETY: the barrier gives a share to one worker at a time.
                work(share, unsafe { states.item(share) }, step / phases, (step % phases) as usize);
            });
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
