//! Which of a job's tasks this process is.

/// The ranks that have random streams of their own.
pub const RANKS: u64 = 1 << 20;

/// The rank under `mpirun`, `srun` or a Slurm job array, from the environment. In an array of
/// parallel steps, ranks run on from one element to the next.
pub fn detect(variable: impl Fn(&str) -> Option<u64>) -> Option<u64> {
    let any = |names: &[&str]| names.iter().find_map(|name| variable(name));
    let size = any(&["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS", "SLURM_NTASKS"]);
    let rank = any(&["OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID"]);
    // Slurm gives rank 0 to every batch script, and that is no parallel step.
    let rank = rank.filter(|&rank| rank > 0 || size > Some(1));
    match variable("SLURM_ARRAY_TASK_ID") {
        Some(element) => {
            Some(element.saturating_mul(size.unwrap_or(1)).saturating_add(rank.unwrap_or(0)))
        }
        None => rank,
    }
}
