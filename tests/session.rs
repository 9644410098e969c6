//! The library's sessions and errors, through the public interface.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc;
use std::time::Duration;

use heatbath::{
    CancelToken, Error, ErrorKind, Method, Model, ModelBuilder, Options, Posterior, Session,
};

const METHODS: [Method; 7] = [
    Method::Auto,
    Method::Chromatic,
    Method::Splash,
    Method::Dogs,
    Method::Sequential,
    Method::Random,
    Method::Synchronous,
];

/// A torus of three-state variables, weakly coupled, each with a field of its own.
fn torus(side: usize) -> Model {
    let mut builder = ModelBuilder::new();
    for cell in 0..side * side {
        builder.variable(3).unwrap();
        builder.log_factor(&[cell], &[0.0, (cell % 7) as f64 / 7.0, -0.3]).unwrap();
    }
    let agree = [0.2, 0.0, 0.0, 0.0, 0.2, 0.0, 0.0, 0.0, 0.2];
    for (row, column) in (0..side * side).map(|cell| (cell / side, cell % side)) {
        for other in [row * side + (column + 1) % side, (row + 1) % side * side + column] {
            builder.log_factor(&[row * side + column, other], &agree).unwrap();
        }
    }
    builder.build()
}

fn options(method: Method, sweeps: u64) -> Options {
    let mut options = Options::default();
    (options.method, options.sweeps, options.burn_in) = (method, Some(sweeps), Some(10));
    (options.chains, options.threads) = (Some(2), Some(2));
    if method == Method::Splash {
        options.splash_size = Some(5);
    }
    options
}

/// Every figure, to the bit.
fn figures(model: &Model, posterior: &Posterior) -> String {
    let of_variable =
        |variable| (posterior.marginal(variable), posterior.standard_error(variable, 1));
    let all = Vec::from_iter((0..model.variable_count()).map(of_variable));
    format!("{all:?} {} {}", posterior.sweeps(), posterior.verdict())
}

#[test]
fn looking_at_a_session_changes_nothing_that_follows() {
    let model = torus(4);
    for method in METHODS {
        let mut session = Session::new(&model, &options(method, 400)).unwrap();
        let mut kept = 0;
        for sweeps in [1, 31, 0, 45, 250] {
            session.advance(sweeps).unwrap();
            kept += sweeps;
            let whole = heatbath::sample(&model, &options(method, kept)).unwrap();
            assert_eq!(
                figures(&model, &session.posterior()),
                figures(&model, &whole),
                "{method:?}"
            );
        }
        session.run().unwrap();
        assert_eq!(session.posterior().sweeps(), 400);
        session.advance(100).unwrap();
        let whole = heatbath::sample(&model, &options(method, 500)).unwrap();
        assert_eq!(figures(&model, &session.posterior()), figures(&model, &whole), "{method:?}");
    }
}

#[test]
fn before_any_sweep_only_an_exact_posterior_has_figures() {
    for method in METHODS {
        let mut session = Session::new(&torus(3), &options(method, 100)).unwrap();
        for _ in 0..2 {
            let posterior = session.posterior();
            assert_eq!((posterior.sweeps(), posterior.is_exact()), (0, method == Method::Auto));
            assert_eq!(posterior.converged(), Some(posterior.is_exact()), "{method:?}");
            assert_eq!(posterior.marginal(0)[1].is_finite(), posterior.is_exact(), "{method:?}");
            session.advance(0).unwrap();
        }
    }
}

/// One session would never end, and the other is held in the middle of its run until the first has
/// been canceled and has returned. Work is counted in sweeps, since a loaded machine can stall a
/// thread for any time: a stretch is cut to 25 ms of them, and at most one runs after the cancel.
#[test]
fn of_two_sessions_at_once_one_is_canceled_and_the_other_is_unharmed() {
    let model = torus(30);
    for method in [Method::Chromatic, Method::Splash] {
        let (token, stretches) = (CancelToken::new(), AtomicU64::new(0));
        let (is_under_way, under_way) = mpsc::channel();
        let (is_halfway, halfway) = mpsc::channel();
        let (may_go_on, go_on) = mpsc::channel::<()>();
        let mut endless = Session::builder(&model, &options(method, u64::MAX))
            .cancel_token(&token)
            .on_progress(|progress| {
                stretches.fetch_add(1, SeqCst);
                if progress.sweep >= 110 {
                    is_under_way.send(()).unwrap();
                }
            })
            .start()
            .unwrap();
        let mut bystander = Session::builder(&model, &options(method, 100))
            .on_progress(move |progress| {
                if progress.sweep == 50 {
                    is_halfway.send(()).unwrap();
                    go_on.recv().unwrap();
                }
            })
            .start()
            .unwrap();

        std::thread::scope(|scope| {
            // Owned here, so that a failure below frees the bystander too.
            let may_go_on = may_go_on;
            let (canceled, unharmed) =
                (scope.spawn(|| endless.run()), scope.spawn(|| bystander.run()));
            under_way.recv().and(halfway.recv()).unwrap();
            token.cancel();
            let at_cancel = stretches.load(SeqCst);
            assert_eq!(canceled.join().unwrap().unwrap_err().kind(), ErrorKind::Canceled);
            assert!(stretches.load(SeqCst) <= at_cancel + 1);
            may_go_on.send(()).unwrap();
            unharmed.join().unwrap().unwrap();
        });
        let alone = heatbath::sample(&model, &options(method, 100)).unwrap();
        assert_eq!(figures(&model, &bystander.posterior()), figures(&model, &alone));

        let so_far = endless.posterior();
        assert!(so_far.sweeps() >= 100);
        for variable in 0..model.variable_count() {
            assert!((so_far.marginal(variable)[1] - alone.marginal(variable)[1]).abs() < 0.05);
        }
        assert_eq!(endless.advance(5).unwrap_err().kind(), ErrorKind::Canceled);
        token.reset();
        endless.advance(5).unwrap();
        assert_eq!(endless.posterior().sweeps(), so_far.sweeps() + 5);
    }
}

#[test]
fn a_canceled_token_stops_the_set_up() {
    let token = CancelToken::new();
    token.cancel();
    for method in METHODS {
        let started =
            Session::builder(&torus(8), &options(method, 100)).cancel_token(&token).start();
        assert_eq!(started.unwrap_err().kind(), ErrorKind::Canceled, "{method:?}");
    }
}

#[test]
fn the_sink_gets_joint_draws_in_the_models_own_states() {
    // x₁ = x₀ + 1, so that x₁ is never 0, and x₂ is observed.
    let mut builder = ModelBuilder::new();
    let variables = [2, 3, 4].map(|states| builder.variable(states).unwrap());
    builder.factor(&variables[..2], &[0.0, 1.0, 0.0, 0.0, 0.0, 3.0]).unwrap();
    let mut model = builder.build();
    model.observe(2, 3).unwrap();

    let mut draws: Vec<(usize, Vec<u32>)> = Vec::new();
    let sink = |chain: usize, states: &[u32]| {
        draws.push((chain, states.to_vec()));
        Ok(())
    };
    let builder = Session::builder(&model, &options(Method::Auto, 3001));
    builder.on_draw(3, sink).start().unwrap().run().unwrap();
    assert_eq!(draws.len(), 2 * 1000);
    for (index, (chain, states)) in draws.iter().enumerate() {
        assert_eq!((*chain, states[1], states[2]), (index % 2, states[0] + 1, 3));
    }
    let ones = draws.iter().filter(|draw| draw.1[0] == 1).count() as f64;
    assert!((ones - 1500.0).abs() < 5.0 * (2000.0 * 0.75 * 0.25f64).sqrt());
}

#[test]
fn an_error_from_the_sink_stops_a_session_that_can_then_go_on() {
    let (model, options) = (torus(4), options(Method::Chromatic, 100));
    let mut calls = 0;
    let sink = move |_: usize, _: &[u32]| {
        calls += 1;
        if calls == 7 { Err(Error::from(std::io::Error::other("full"))) } else { Ok(()) }
    };
    let mut session = Session::builder(&model, &options).on_draw(2, sink).start().unwrap();
    assert_eq!(session.run().unwrap_err().kind(), ErrorKind::Io);
    assert_eq!(session.posterior().sweeps(), 8);
    session.run().unwrap();
    let whole = heatbath::sample(&model, &options).unwrap();
    assert_eq!(figures(&model, &session.posterior()), figures(&model, &whole));
}

#[test]
fn the_time_between_calls_is_not_counted() {
    let mut options = options(Method::Chromatic, 20);
    options.time = Some(Duration::from_secs(2));
    let mut session = Session::new(&torus(3), &options).unwrap();
    std::thread::sleep(Duration::from_millis(2100));
    session.run().unwrap();
    assert_eq!(session.posterior().sweeps(), 20);
}

#[test]
#[cfg(target_os = "linux")]
fn threads_are_pinned_only_when_asked() {
    let own_mask = || {
        let status = std::fs::read_to_string("/proc/thread-self/status").unwrap();
        let list = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"));
        list.unwrap().trim().to_owned()
    };
    let worker_mask = |options: &Options| {
        let mut mask = String::new();
        let builder = Session::builder(&torus(3), options).on_progress(|_| mask = own_mask());
        builder.start().unwrap().run().unwrap();
        mask
    };
    let (before, mut options) = (own_mask(), options(Method::Chromatic, 1));
    assert_eq!(worker_mask(&options), before);
    options.placement = heatbath::Placement::Compact;
    assert!(worker_mask(&options).parse::<usize>().is_ok());
    assert_eq!(own_mask(), before);
}

#[test]
fn errors_have_kinds() {
    use ErrorKind::{BadInput, ImpossibleEvidence, Io, Limit};

    let folder = tempfile::tempdir().unwrap();
    let read = |name: &str, content: &[u8]| {
        std::fs::write(folder.path().join(name), content).unwrap();
        Model::read(folder.path().join(name))
    };
    let sample = |model: &Model| heatbath::sample(model, &Options::default()).map(drop);
    let mut equal = read("equal.uai", b"MARKOV 2 2 2 1 2 0 1 4 1 0 0 1").unwrap();
    equal.observe(0, 0).and_then(|()| equal.observe(1, 1)).unwrap();
    let odd_ring = b"MARKOV 3 2 2 2 3 2 0 1 2 1 2 2 0 2 4 0 1 1 0 4 0 1 1 0 4 0 1 1 0";
    let deep = format!("P(t)\nt = {{A}}\n1 {}P(x)", "!".repeat(100));
    let mut huge = ModelBuilder::new();
    for _ in 0..120 {
        huge.variable(1 << 24).unwrap();
    }
    let mut many_chains = Options::default();
    many_chains.chains = Some(4096);

    for (outcome, kind) in [
        (read("short.uai", b"MARKOV 2 2").map(drop), BadInput),
        (read("damaged.uai.gz", b"\x1f\x8b\x08 and no more").map(drop), BadInput),
        (heatbath::sample(&equal, &options(Method::Auto, 0)).map(drop), BadInput),
        (
            Session::builder(&torus(3), &Options::default())
                .on_draw(0, |_, _| Ok(()))
                .start()
                .map(drop),
            BadInput,
        ),
        (sample(&equal), ImpossibleEvidence),
        (equal.clone().observe(0, 1), ImpossibleEvidence),
        (sample(&read("ring.uai", odd_ring).unwrap()), ImpossibleEvidence),
        (read("never.mln", b"P(t)\nt = {A}\nP(x).\n!P(x).\n").map(drop), ImpossibleEvidence),
        (read("wide.uai", b"MARKOV 1 99999999 0").map(drop), Limit),
        (read("wide.fg", b"1\n\n1\n0\n99999999\n0\n").map(drop), Limit),
        (read("deep.mln", deep.as_bytes()).map(drop), Limit),
        (heatbath::sample(&huge.build(), &many_chains).map(drop), Limit),
        (Model::read(folder.path().join("missing.uai")).map(drop), Io),
        (Model::read(folder.path()).map(drop), Io),
        (equal.write(folder.path().join("missing/model.uai")), Io),
    ] {
        let error = outcome.unwrap_err();
        assert_eq!(error.kind(), kind, "{error}");
    }
}

/// Tables that are a third zeros, a constant, and one observation.
fn random_model(seed: u64) -> Model {
    let mut state = seed;
    let mut below = |bound: usize| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 33) as usize % bound
    };
    let (mut builder, states) = (ModelBuilder::new(), [2, 3, 2, 1, 4, 2, 2]);
    for count in states {
        builder.variable(count).unwrap();
    }
    builder.factor(&[], &[0.3]).unwrap();
    for _ in 0..7 {
        let first = below(7);
        let scope = [first, (first + 1 + below(3)) % 7, (first + 4 + below(3)) % 7];
        let scope = &scope[..1 + below(3)];
        let entries = scope.iter().map(|&variable| states[variable]).product();
        let mut weights = Vec::from_iter((0..entries).map(|_| below(12).saturating_sub(3) as f64));
        weights[0] += 0.5;
        builder.factor(scope, &weights).unwrap();
    }
    let mut model = builder.build();
    model.observe(1, below(3)).unwrap();
    model
}

#[test]
fn log_z_and_the_best_state_equal_enumeration_with_zeros_and_evidence() {
    let mut possible = 0;
    for seed in 0..200 {
        let (model, options) = (random_model(seed), Options::default());
        let (posterior, best) =
            (heatbath::sample(&model, &options), heatbath::map(&model, &options));
        let mut logs = [(); 3].map(|()| Vec::new());
        for mut cell in 0..192 {
            let mut digit = |variable: usize| {
                let own = cell % model.cardinality(variable);
                cell /= model.cardinality(variable);
                own
            };
            let state = Vec::from_iter((0..7).map(&mut digit));
            logs[state[1]].push(model.log_weight(&state).unwrap());
        }
        let observed = (0..3).find(|&state| model.clone().observe(1, state).is_ok()).unwrap();
        let z: f64 = logs[observed].iter().map(|log| log.exp()).sum();
        if z == 0.0 {
            assert_eq!(posterior.unwrap_err().kind(), ErrorKind::ImpossibleEvidence);
            assert_eq!(best.unwrap_err().kind(), ErrorKind::ImpossibleEvidence);
            continue;
        }
        let (posterior, best) = (posterior.unwrap(), best.unwrap());
        assert!((posterior.log_z().unwrap() - z.ln()).abs() < 1e-10, "seed {seed}");
        let greatest = logs[observed].iter().copied().fold(f64::NEG_INFINITY, f64::max);
        assert!(best.is_optimal() && (best.log_weight() - greatest).abs() < 1e-10, "seed {seed}");
        assert_eq!(best.state()[1], observed);
        assert_eq!(model.log_weight(best.state()).unwrap(), best.log_weight());
        possible += 1;
    }
    assert!((60..195).contains(&possible), "{possible}");
}

#[test]
fn a_search_that_is_canceled_returns_the_best_state_so_far() {
    let (model, token) = (torus(100), CancelToken::new());
    token.cancel();
    let best = heatbath::map_until(&model, &Options::default(), &token).unwrap();
    assert_eq!(model.log_weight(best.state()).unwrap(), best.log_weight());
}
