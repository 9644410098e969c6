//! Takes workers out of the pool for a while, and brings them back.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};
use rayon::ThreadPool;

/// A worker that has not come to rest by then is busy with something else.
const PATIENCE: Duration = Duration::from_millis(200);

#[derive(Default)]
pub struct Rest {
    absence: Mutex<Absence>,
    changed: Condvar,
    /// The length of the absence's list, for readers in a hurry.
    count: AtomicUsize,
}

#[derive(Default)]
struct Absence {
    /// In increasing order.
    workers: Vec<usize>,
    asleep: usize,
    /// How many came before it.
    number: u64,
}

impl Rest {
    /// Puts idle workers to sleep, where they take no job. The caller is not among them. Returns
    /// once they are asleep, or else with nobody at rest.
    pub fn begin(self: &Arc<Self>, pool: &ThreadPool, workers: &[usize]) {
        self.end();
        let mut absence = self.absence.lock();
        absence.workers = workers.to_vec();
        self.count.store(workers.len(), Relaxed);
        let (rest, number) = (self.clone(), absence.number);
        pool.spawn_broadcast(move |worker| rest.sleep(worker.index(), number));
        // One that fell asleep later could do so in the middle of a job.
        let is_early = |absence: &mut Absence| absence.asleep < workers.len();
        if self.changed.wait_while_for(&mut absence, is_early, PATIENCE).timed_out() {
            drop(absence);
            self.end();
        }
    }

    fn sleep(&self, worker: usize, number: u64) {
        let mut absence = self.absence.lock();
        if absence.number == number && absence.workers.contains(&worker) {
            absence.asleep += 1;
            self.changed.notify_all();
            self.changed.wait_while(&mut absence, |absence| absence.number == number);
        }
    }

    pub fn end(&self) {
        if self.count.swap(0, Relaxed) > 0 {
            let mut absence = self.absence.lock();
            *absence = Absence { number: absence.number + 1, ..Absence::default() };
            self.changed.notify_all();
        }
    }

    pub fn count(&self) -> usize {
        self.count.load(Relaxed)
    }

    /// How many of the workers before this one are not at rest.
    pub fn rank(&self, worker: usize) -> usize {
        if self.count() == 0 {
            return worker;
        }
        worker - self.absence.lock().workers.partition_point(|&other| other < worker)
    }
}
