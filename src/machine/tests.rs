use std::fs;

use super::topology::Topology;
use super::*;

/// Numbered as Linux does: every core's first thread, and then the second ones.
fn synthetic(
    nodes: usize,
    cores: usize,
    threads: usize,
    allowed: impl Fn(&usize) -> bool,
) -> Topology {
    let (root, total) = (tempfile::tempdir().unwrap(), nodes * cores);
    let write = |path: String, cpus: Vec<String>| {
        let path = root.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, cpus.join(",") + "\n").unwrap();
    };
    for first in (0..total).step_by(cores) {
        let range =
            |thread| format!("{}-{}", thread * total + first, thread * total + first + cores - 1);
        write(format!("node/node{}/cpulist", first / cores), (0..threads).map(range).collect());
    }
    for cpu in 0..total * threads {
        let siblings = (0..threads).map(|thread| (thread * total + cpu % total).to_string());
        write(format!("cpu/cpu{cpu}/topology/thread_siblings_list"), siblings.collect());
    }
    Topology::from_sysfs(root.path(), &Vec::from_iter((0..total * threads).filter(allowed)))
}

#[test]
fn placement_fills_cores_first_and_keeps_neighbors_on_a_node() {
    for (nodes, cores, threads) in [(2, 16, 1), (2, 16, 2), (4, 8, 1), (4, 8, 2)] {
        let topology = synthetic(nodes, cores, threads, |_| true);
        for (workers, placement) in
            (1..=32 * threads).flat_map(|n| [(n, Placement::Compact), (n, Placement::Spread)])
        {
            let placed = topology.place(workers, placement, Some(3));
            assert!(placed.is_sorted_by(|a, b| a < b));
            assert_eq!(placed.chunk_by(|a, b| a.core == b.core).count(), workers.min(32));
            let loads: Vec<usize> =
                placed.chunk_by(|a, b| a.node == b.node).map(<[_]>::len).collect();
            match placement {
                Placement::Compact => assert_eq!(loads.len(), workers.div_ceil(cores).min(nodes)),
                _ => assert!(
                    loads.len() == workers.min(nodes)
                        && loads.iter().all(|load| load.abs_diff(workers / nodes) <= 1)
                ),
            }
        }
    }
}

#[test]
fn no_worker_is_placed_outside_the_mask() {
    let topology = synthetic(2, 16, 2, |cpu| cpu % 5 == 1);
    assert!(topology.place(40, Placement::Spread, Some(0)).iter().all(|cpu| cpu.id % 5 == 1));
}

#[test]
#[cfg(target_os = "linux")]
fn workers_stay_inside_a_real_mask() {
    let last = *affinity::allowed_cpus().unwrap().last().unwrap();
    affinity::pin(&[last]).unwrap();
    let workers = Workers::new(4).unwrap();
    assert_eq!(workers.broadcast(4, |_| affinity::allowed_cpus().unwrap()), [[last]; 4]);
    assert_eq!(
        (workers.cores(), workers.spawn_aside(affinity::allowed_cpus).join().unwrap()),
        (1, Some(vec![last]))
    );
}

#[test]
#[cfg(feature = "hwloc")]
fn hwloc_and_sysfs_agree() {
    let sysfs = Topology::detect();
    let allowed: Vec<usize> = sysfs.cpus.iter().map(|cpu| cpu.id).collect();
    assert_eq!(hwloc::Hwloc::open().unwrap().topology(&allowed).unwrap().cpus, sysfs.cpus);
    let made = hwlocality::Topology::builder()
        .from_synthetic("numa:4 core:8 pu:1")
        .unwrap()
        .build()
        .unwrap();
    assert_eq!(
        hwloc::Hwloc(made).topology(&Vec::from_iter(0..32)).unwrap().cpus,
        synthetic(4, 8, 1, |_| true).cpus
    );
}

#[test]
fn ranks_come_from_mpi_srun_and_arrays() {
    let rank = |pairs: &[(&str, u64)]| {
        rank::detect(|name| pairs.iter().find(|pair| pair.0 == name).map(|pair| pair.1))
    };
    assert_eq!(rank(&[("SLURM_PROCID", 0), ("SLURM_NTASKS", 1)]), None);
    let script = [("SLURM_PROCID", 0), ("SLURM_NTASKS", 2)];
    let with = |more| rank(&[script[0], script[1], more]);
    assert_eq!(rank(&script), None);
    assert_eq!(with(("SLURM_STEP_ID", 4_294_967_290)), None);
    assert_eq!(with(("SLURM_STEP_NUM_TASKS", 1)), None);
    assert_eq!(with(("SLURM_ARRAY_TASK_ID", 3)), Some(3));
    assert_eq!(with(("SLURM_STEP_ID", 0)), Some(0));
    assert_eq!(with(("SLURM_STEP_NUM_TASKS", 2)), Some(0));
    assert_eq!(
        rank(&[("SLURM_PROCID", 0), ("OMPI_COMM_WORLD_RANK", 1), ("OMPI_COMM_WORLD_SIZE", 2)]),
        Some(1)
    );
    assert_eq!(rank(&[("SLURM_ARRAY_TASK_ID", 3), ("SLURM_PROCID", 0)]), Some(3));
    assert_eq!(
        rank(&[("SLURM_ARRAY_TASK_ID", 3), ("SLURM_PROCID", 1), ("SLURM_STEP_NUM_TASKS", 4)]),
        Some(13)
    );
}

#[test]
fn workers_at_rest_take_no_job_and_come_back() {
    let workers = Workers::new(4).unwrap();
    workers.install(|| {
        let leader = rayon::current_thread_index().unwrap();
        let resting = [(leader + 1) % 4, (leader + 2) % 4];
        let busy_workers = || {
            let seen = parking_lot::Mutex::new(Vec::new());
            workers.assign(vec![(); 4], |_, ()| {
                seen.lock().push(rayon::current_thread_index().unwrap());
                std::thread::sleep(std::time::Duration::from_millis(2));
            });
            seen.into_inner()
        };
        workers.do_without(&resting);
        let busy = busy_workers();
        assert!(busy.len() == 4 && !busy.iter().any(|worker| resting.contains(worker)));
        workers.recall();
        assert!(resting.iter().all(|worker| (0..1000).any(|_| busy_workers().contains(worker))));
    });
}

#[test]
#[cfg(target_os = "linux")]
fn a_leader_whose_cpu_is_crowded_takes_another_until_the_recall() {
    let workers = Workers::new(2).unwrap();
    workers.install(|| {
        let leader = rayon::current_thread_index().unwrap();
        workers.do_without(&[leader]);
        assert_eq!(super::affinity::allowed_cpus().unwrap(), [workers.cpus[1 - leader].id]);
        workers.recall();
        assert_eq!(super::affinity::allowed_cpus().unwrap(), [workers.cpus[leader].id]);
    });
}
