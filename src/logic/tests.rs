use std::collections::BTreeMap;

use rand::RngExt;
use rand::seq::IndexedRandom;

use super::ground_texts;
use crate::lanes::random::Stream;
use crate::model::{Model, Reduced};
use crate::testing::{all_states, marginals, rng};

fn marginal(model: &Model, atom: &str) -> Vec<f64> {
    marginals(&model.graph).swap_remove(model.find(atom).unwrap())
}

#[test]
fn hard_formulas_give_their_known_marginals() {
    for (formula, expected) in
        [("A(x) v B(x).", 2.0 / 3.0), ("A(x) ^ B(x).", 1.0), ("A(x) <=> !B(x).", 0.5)]
    {
        let model = ground_texts(&format!("t = {{K}}\nA(t)\nB(t)\n{formula}"), "", "").unwrap();
        assert!(
            ["A(K)", "B(K)"]
                .iter()
                .all(|atom| (marginal(&model, atom)[1] - expected).abs() < 1e-12)
        );
    }
}

#[test]
fn exclusive_arguments_make_one_variable() {
    let program = "color = {Red, Green, Blue}\nHas(thing, color!)\n1 Has(x, Red)";
    let model = ground_texts(program, "!Has(A, Blue)\nHas(B, Green)", "Has").unwrap();
    assert_eq!(
        (model.variable_count(), model.names.states_of(0).join(" ")),
        (1, "Has(A,Red) Has(A,Green)".into())
    );
    assert!((marginal(&model, "Has(A,_)")[0] - 1.0 / (1.0 + (-1f64).exp())).abs() < 1e-12);
}

#[test]
fn a_long_existential_stays_a_clause_and_propagates() {
    let mut model = ground_texts("t = {1, ..., 500}\nA(t)\nEXIST x A(x).", "", "").unwrap();
    assert!(model.graph.factor(0).is_clause() && model.graph.arrays().values.len() < 1100);
    (0..499).for_each(|variable| model.observe(variable, 0).unwrap());
    assert_eq!(Reduced::new(&model).unwrap().model_state(499, 0), 1);
    model.observe(499, 0).unwrap();
    assert!(Reduced::new(&model).is_err());
}

/// Enumerating the 10^16 bindings would be refused.
#[test]
fn joins_skip_what_the_evidence_settles() {
    let program = "t = {1, ..., 10000}\nE(t, t)\nF(t, t)\nQ(t)\n1 (E(a, b) v F(a, b)) ^ E(b, c) ^ c = d => Q(d)";
    assert_eq!(ground_texts(program, "E(1, 2)\nE(2, 3)\nF(7, 1)", "Q").unwrap().factor_count(), 2);
}

/// A formula as the tests know it, apart from the parser and the grounder.
enum TestFormula {
    Atom(&'static str, Vec<&'static str>),
    Not(Box<TestFormula>),
    Binary(&'static str, Box<TestFormula>, Box<TestFormula>),
    Quantified(&'static str, Box<TestFormula>),
}

const CONSTANTS: [&str; 3] = ["A", "B", "C"];
type Atoms = BTreeMap<String, bool>;

impl TestFormula {
    fn random(rng: &mut Stream, depth: u32, terms: &[&'static str]) -> Self {
        let below = |rng: &mut Stream| Box::new(Self::random(rng, depth - 1, terms));
        match if depth == 0 { 0 } else { rng.random_range(0..8) } {
            0 => {
                let (name, arity) =
                    *[("P", 1), ("Q", 2), ("E", 2), ("F", 1), ("=", 2)].choose(rng).unwrap();
                let first = if name == "=" { "x" } else { terms.choose(rng).unwrap() };
                Self::Atom(name, [first, terms.choose(rng).unwrap()][..arity].to_vec())
            }
            1 => Self::Not(below(rng)),
            2 if !terms.contains(&"z") => {
                let typed = Box::new(Self::Atom("Q", vec![terms.choose(rng).unwrap(), "z"]));
                let body = Self::Binary(
                    ["v", "^"].choose(rng).unwrap(),
                    typed,
                    Box::new(Self::random(rng, depth - 1, &[terms, &["z"]].concat())),
                );
                Self::Quantified(["EXIST", "FORALL"].choose(rng).unwrap(), Box::new(body))
            }
            _ => Self::Binary(
                ["v", "v", "^", "=>", "<=>"].choose(rng).unwrap(),
                below(rng),
                below(rng),
            ),
        }
    }

    fn text(&self) -> String {
        match self {
            Self::Atom("=", terms) => format!("({})", terms.join(" = ")),
            Self::Atom(name, terms) => format!("{name}({})", terms.join(", ")),
            Self::Not(inner) => format!("!{}", inner.text()),
            Self::Binary(operator, a, b) => format!("({} {operator} {})", a.text(), b.text()),
            Self::Quantified(word, body) => format!("({word} z {})", body.text()),
        }
    }

    fn holds(&self, atoms: &Atoms, [x, y, z]: [&str; 3]) -> bool {
        let holds = |tree: &Self| tree.holds(atoms, [x, y, z]);
        match self {
            Self::Atom(name, terms) => {
                let values: Vec<&str> = terms
                    .iter()
                    .map(|&term| match term {
                        "x" => x,
                        "y" => y,
                        "z" => z,
                        constant => constant,
                    })
                    .collect();
                if *name == "=" {
                    values[0] == values[1]
                } else {
                    atoms.get(&format!("{name}({})", values.join(","))) == Some(&true)
                }
            }
            Self::Not(inner) => !holds(inner),
            Self::Binary("v", a, b) => holds(a) || holds(b),
            Self::Binary("^", a, b) => holds(a) && holds(b),
            Self::Binary("=>", a, b) => !holds(a) || holds(b),
            Self::Binary(_, a, b) => holds(a) == holds(b),
            Self::Quantified("EXIST", body) => {
                CONSTANTS.iter().any(|z| body.holds(atoms, [x, y, z]))
            }
            Self::Quantified(_, body) => CONSTANTS.iter().all(|z| body.holds(atoms, [x, y, z])),
        }
    }
}

#[test]
fn random_programs_agree_with_a_brute_force_grounder() {
    let (mut grounded, mut refused) = (0, 0);
    for seed in 0..150 {
        let mut rng = rng(seed);
        let mut rule = |_| {
            let link = TestFormula::Atom(["E", "Q"].choose(&mut rng).unwrap(), vec!["x", "y"]);
            let operator = ["=>", "=>", "v", "^", "<=>"].choose(&mut rng).unwrap();
            let tree = TestFormula::Binary(
                operator,
                Box::new(link),
                Box::new(TestFormula::random(&mut rng, 3, &["x", "y", "x", "B"])),
            );
            (rng.random_bool(0.85).then(|| rng.random_range(-1.0..1.0)), tree)
        };
        let rules: Vec<(Option<f64>, TestFormula)> = (0..2).map(&mut rule).collect();
        let mut program = "t = {A, B, C}\nP(t)\nQ(t, t)\n*E(t, t)\n*F(t)\n".to_owned();
        for (weight, tree) in &rules {
            program += &weight.map_or(format!("{}.\n", tree.text()), |weight| {
                format!("{weight} {}\n", tree.text())
            });
        }
        let pairs = || CONSTANTS.into_iter().flat_map(|x| CONSTANTS.map(|y| [x, y]));
        let (mut atoms, mut unknown) =
            (Atoms::new(), CONSTANTS.map(|x| format!("P({x})")).to_vec());
        atoms.extend(CONSTANTS.map(|x| (format!("F({x})"), rng.random())));
        for [x, y] in pairs() {
            atoms.insert(format!("E({x},{y})"), rng.random_bool(0.4));
            match rng.random_range(0..4) {
                0 => atoms.extend([(format!("Q({x},{y})"), rng.random())]),
                1 if x != y => {}
                _ => unknown.push(format!("Q({x},{y})")),
            }
        }
        let evidence: String = atoms
            .iter()
            .map(|(atom, &truth)| format!("{}{atom}\n", if truth { "" } else { "!" }))
            .collect();
        let mut log_weight = |bits: u32| -> f64 {
            atoms.extend(
                unknown.iter().enumerate().map(|(bit, atom)| (atom.clone(), bits >> bit & 1 == 1)),
            );
            let term = |(weight, tree): &(Option<f64>, TestFormula), [x, y]: [&str; 2]| match tree
                .holds(&atoms, [x, y, ""])
            {
                true => weight.unwrap_or(0.0),
                false => weight.map_or(f64::NEG_INFINITY, |_| 0.0),
            };
            rules.iter().flat_map(|rule| pairs().map(move |pair| term(rule, pair))).sum()
        };
        let Ok(model) = ground_texts(&program, &evidence, &unknown.join("\n")) else {
            assert!(
                (0..1 << unknown.len()).all(|bits| log_weight(bits).is_infinite()),
                "{program}"
            );
            refused += 1;
            continue;
        };
        assert_eq!(model.variable_count(), unknown.len());
        let mut constant = None;
        for state in all_states(&model.graph).step_by(7) {
            let bits =
                unknown.iter().rfold(0, |bits, atom| bits << 1 | state[model.find(atom).unwrap()]);
            let (found, expected) =
                (model.graph.log_weight(|v| state[v as usize]), log_weight(bits));
            assert_eq!(found.is_finite(), expected.is_finite(), "{program}");
            assert!(
                !found.is_finite()
                    || (found - expected - *constant.get_or_insert(found - expected)).abs() < 1e-9,
                "{program}"
            );
        }
        grounded += 1;
    }
    assert!(grounded > 80 && refused > 5);
}
