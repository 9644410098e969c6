//! `heatbath topology`.

use std::path::PathBuf;

use clap::Args;
use serde_json::json;

use super::args::{WorkerArgs, between};
use super::info::print_facts;
use crate::chain::Tempered;
use crate::chromatic::Chromatic;
use crate::error::{Result, ensure};
use crate::lanes::random::ChainSeed;
use crate::lanes::simd;
use crate::machine::{MAX_THREADS, limits, probe};
use crate::model::Model;
use crate::session::reduce_within_memory;

/// Show this machine, and where the workers would go
#[derive(Args)]
pub struct TopologyCommand {
    #[command(flatten)]
    workers: WorkerArgs,
    /// Also time a barrier and measure the memory bandwidth and one thread's arithmetic
    #[arg(long)]
    measure: bool,
    /// Also show how this model's color phases would divide among the workers
    #[arg(long, value_name = "FILE")]
    model: Option<PathBuf>,
    /// The workers to divide it among, which this machine need not have [default: the threads]
    #[arg(long, value_name = "N", requires = "model", value_parser = between::<usize>(1, MAX_THREADS))]
    divide: Option<usize>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl TopologyCommand {
    pub fn run(&self) -> Result<()> {
        let workers = self.workers.start()?.workers;
        let cpus = &workers.topology.cpus;
        let mut facts = json!({
            "source": workers.topology.source,
            "nodes": cpus.chunk_by(|a, b| a.node == b.node).count(),
            "cores": cpus.chunk_by(|a, b| a.core == b.core).count(),
            "cpus": Vec::from_iter(cpus.iter().map(|cpu| cpu.id)),
            "memory_bytes": limits::memory(),
            "vectors": simd::name(simd::level()),
            "threads": workers.threads(),
            "placement": format!("{:?}", self.workers.placement).to_lowercase(),
            "worker_cpus": Vec::from_iter(workers.cpus.iter().map(|cpu| cpu.id)),
            "worker_nodes": Vec::from_iter(workers.cpus.iter().map(|cpu| cpu.node)),
        });
        if self.measure {
            facts["barrier_nanoseconds"] = probe::barrier_nanoseconds(&workers).into();
            facts["bytes_per_second"] = probe::bytes_per_second(&workers)?.into();
            facts["vector_operations_per_second"] =
                probe::vector_operations_per_second(simd::level()).into();
        }
        if let Some(path) = &self.model {
            let model = Model::read(path)?;
            let graph = reduce_within_memory(&model)?.graph;
            ensure!(graph.variable_count() > 0, "no variable is free");
            let (target, seeds) = (Tempered::new(&graph, 1.0), ChainSeed::series(0, 0, 1));
            let sampler = workers.install(|| Chromatic::new(&target, None, &seeds, &workers))?;
            facts["phases"] = sampler.layout().colors.len().into();
            facts["imbalance"] =
                sampler.layout().imbalance(self.divide.unwrap_or(workers.threads())).into();
            facts["bytes_per_update"] =
                (sampler.bytes_per_sweep as f64 / graph.variable_count() as f64).into();
        }
        print_facts(&facts, self.json)
    }
}
