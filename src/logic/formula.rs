//! Formulas in negation normal form.

/// A formula with its weight, which is infinite if it is hard.
#[derive(Clone)]
pub struct Rule {
    pub weight: f64,
    pub formula: Formula,
    /// The distinct atoms of the formula.
    pub atoms: Vec<Atom>,
    pub variables: Vec<Variable>,
    pub line: usize,
}

#[derive(Clone)]
pub struct Variable {
    pub name: String,
    pub kind: usize,
    /// Whether no quantifier binds it. The formula has a grounding for each setting of those.
    pub is_free: bool,
}

#[derive(Clone, PartialEq, Eq)]
pub struct Atom {
    /// `None` is equality.
    pub predicate: Option<usize>,
    pub terms: Vec<Term>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Term {
    Variable(usize),
    Constant(u32),
}

impl Term {
    #[inline]
    pub fn value(self, binding: &[u32]) -> u32 {
        match self {
            Self::Variable(variable) => binding[variable],
            Self::Constant(constant) => constant,
        }
    }
}

/// A connective goes by the truth value that decides it: true for `v` and `EXIST`, and false for
/// `^` and `FORALL`.
#[derive(Clone)]
pub enum Formula {
    Literal { atom: usize, positive: bool },
    Junction { decider: bool, parts: Vec<Formula> },
    Quantified { decider: bool, variable: usize, body: Box<Formula> },
}

impl Formula {
    /// A disjunction or a conjunction, with any parts of its own kind spliced in.
    pub fn junction(decider: bool, operands: impl IntoIterator<Item = Self>) -> Self {
        let mut parts = Vec::new();
        for operand in operands {
            match operand {
                Self::Junction { decider: inner, parts: more } if inner == decider => {
                    parts.extend(more)
                }
                other => parts.push(other),
            }
        }
        if parts.len() == 1 { parts.remove(0) } else { Self::Junction { decider, parts } }
    }

    pub fn negated(self) -> Self {
        match self {
            Self::Literal { atom, positive } => Self::Literal { atom, positive: !positive },
            Self::Junction { decider, parts } => Self::Junction {
                decider: !decider,
                parts: parts.into_iter().map(Self::negated).collect(),
            },
            Self::Quantified { decider, variable, body } => {
                Self::Quantified { decider: !decider, variable, body: Box::new(body.negated()) }
            }
        }
    }

    pub fn implies(self, conclusion: Self) -> Self {
        Self::junction(true, [self.negated(), conclusion])
    }

    /// The literals that a grounding reads, given the size of each variable's domain.
    pub fn size(&self, domain: &impl Fn(usize) -> f64) -> f64 {
        match self {
            Self::Literal { .. } => 1.0,
            Self::Junction { parts, .. } => parts.iter().map(|part| part.size(domain)).sum(),
            Self::Quantified { variable, body, .. } => domain(*variable) * body.size(domain),
        }
    }

    /// The truth value, if the atoms that `truth` knows decide it without opening a quantifier.
    pub fn settled(&self, truth: &impl Fn(usize) -> Option<bool>) -> Option<bool> {
        match self {
            Self::Literal { atom, positive } => truth(*atom).map(|value| value == *positive),
            Self::Junction { decider, parts } => {
                let mut undecided = Some(!decider);
                for part in parts {
                    match part.settled(truth) {
                        Some(value) if value == *decider => return Some(value),
                        Some(_) => {}
                        None => undecided = None,
                    }
                }
                undecided
            }
            Self::Quantified { .. } => None,
        }
    }

    /// The same formula with each quantifier moved in past the parts that do not mention its
    /// variable, where a join can see them. Every domain must have a constant.
    pub fn miniscoped(self, atoms: &[Atom]) -> Self {
        match self {
            Self::Literal { .. } => self,
            Self::Junction { decider, parts } => {
                Self::junction(decider, parts.into_iter().map(|part| part.miniscoped(atoms)))
            }
            Self::Quantified { decider, variable, body } => match body.miniscoped(atoms) {
                Self::Junction { decider: inner, parts } => {
                    let (within, mut parts): (Vec<Self>, Vec<Self>) =
                        parts.into_iter().partition(|part| part.mentions(variable, atoms));
                    parts.push(Self::Quantified {
                        decider,
                        variable,
                        body: Box::new(Self::junction(inner, within)),
                    });
                    Self::junction(inner, parts)
                }
                body => Self::Quantified { decider, variable, body: Box::new(body) },
            },
        }
    }

    fn mentions(&self, variable: usize, atoms: &[Atom]) -> bool {
        match self {
            Self::Literal { atom, .. } => atoms[*atom].terms.contains(&Term::Variable(variable)),
            Self::Junction { parts, .. } => parts.iter().any(|part| part.mentions(variable, atoms)),
            Self::Quantified { body, .. } => body.mentions(variable, atoms),
        }
    }
}
