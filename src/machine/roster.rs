//! Shrinks the crew while other processes compete for its CPUs.
//!
//! A worker that loses its CPU in the middle of a share is gone for milliseconds, and a phase of
//! microseconds waits for it. Yet on long, independent jobs half a CPU is still a gain. So the run
//! is timed with and without such workers, and goes on in the faster way until the next trial. No
//! draw depends on who is present.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::affinity;
use super::workers::Workers;

/// Several of the scheduler's time slices.
const WINDOW: Duration = Duration::from_millis(16);
/// A run that is shorter than this asks the system nothing.
const FIRST_WINDOW: Duration = Duration::from_millis(2);
/// A worker is crowded if it waits for its CPU for over this share of a window.
const CROWDED: f64 = 0.2;
/// The windows from one trial to the next, which grow by this factor while the crowding lasts.
/// They start few, since a process that wakes for a moment crowds a worker too.
const HOLD: [u32; 2] = [2, 256];
const HOLD_GROWTH: u32 = 8;
/// The crowded come back only if that is this much faster, since a trial starts with cold caches.
const WORTH_RECALLING: f64 = 1.25;

/// It stays on the thread that leads the run. When it is dropped, every worker is back.
pub struct Roster {
    workers: Arc<Workers>,
    watch: Watch,
    hold: u32,
    /// Of the window in hand.
    opened: Instant,
    work: u64,
}

enum Watch {
    /// Nothing changes for this many windows more.
    Holding(u32),
    /// All are present. By worker: its waits for a CPU when the window opened.
    Everyone(Vec<Duration>),
    /// The crowded are at rest. This was the rate with them.
    Trial(f64),
}

impl Roster {
    pub fn new(workers: &Arc<Workers>) -> Self {
        Self {
            workers: workers.clone(),
            watch: Watch::Holding(0),
            hold: HOLD[0],
            opened: Instant::now() - (WINDOW - FIRST_WINDOW),
            work: 0,
        }
    }

    /// Counts some work, in any unit. Call it while the other workers are idle.
    pub fn record(&mut self, work: u64) {
        self.work += work;
        let window = self.opened.elapsed();
        if window < WINDOW || self.workers.cores() == 1 {
            return;
        }
        let rate = self.work as f64 / window.as_secs_f64();
        self.watch = match &self.watch {
            Watch::Holding(0) => {
                self.workers.recall();
                Watch::Everyone(self.waits())
            }
            Watch::Holding(windows) => Watch::Holding(windows - 1),
            Watch::Everyone(before) => {
                let waits = self.waits();
                let is_crowded = |&worker: &usize| {
                    waits[worker].saturating_sub(before[worker]) > window.mul_f64(CROWDED)
                };
                let crowded: Vec<usize> = (0..waits.len()).filter(is_crowded).collect();
                if crowded.is_empty() {
                    self.hold = HOLD[0];
                    // Reading the waits takes longer with more workers, so it is done less often.
                    Watch::Holding(waits.len() as u32 / 8)
                } else {
                    self.workers.do_without(&crowded);
                    Watch::Trial(rate)
                }
            }
            &Watch::Trial(with_everyone) => {
                if with_everyone > WORTH_RECALLING * rate {
                    self.workers.recall();
                }
                let windows = self.hold;
                self.hold = (HOLD_GROWTH * windows).min(HOLD[1]);
                Watch::Holding(windows)
            }
        };
        (self.opened, self.work) = (Instant::now(), 0);
    }

    fn waits(&self) -> Vec<Duration> {
        self.workers.thread_ids().iter().map(|&id| affinity::time_waited(id)).collect()
    }
}

impl Drop for Roster {
    fn drop(&mut self) {
        self.workers.recall();
    }
}
