//! Lists of a model's variables: targets with their weights, and scans.

use crate::error::{Error, Result, bail, ensure};
use crate::io::text::quote;
use crate::model::Model;

/// The lines that are not blank or `#` comments, with their numbers.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    (1..)
        .zip(text.lines().map(str::trim))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

/// Splits a line at commas, semicolons and spaces outside parentheses, unless it is one name.
fn items<'a>(line: &'a str, model: &Model) -> Vec<&'a str> {
    let (mut depth, is_name) = (0, model.find(line).is_some());
    let is_gap = |c: char| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        !is_name && depth == 0 && (c.is_whitespace() || ",;".contains(c))
    };
    line.split(is_gap).filter(|item| !item.is_empty()).collect()
}

/// Each item is a variable or a range `first-last`, perhaps with `=weight` or `:weight`. A line of
/// a variable, white space and a number also gives a weight.
pub fn parse_targets(text: &str, model: &Model) -> Result<Vec<(usize, f64)>> {
    let mut targets = Vec::new();
    for (number, line) in lines(text) {
        let mut add = |item: &str, weight: &str| {
            let Ok(weight) = weight.parse::<f64>() else {
                bail!("expected a weight for {item}, found {}", quote(weight))
            };
            ensure!(
                weight >= 0.0,
                "the weight of target {item} is {weight}: it must not be negative"
            );
            let (first, last) = match item.split_once('-') {
                Some(ends) if model.find(item).is_none() => ends,
                _ => (item, item),
            };
            let range = model.resolve_variable(first)?..=model.resolve_variable(last)?;
            ensure!(!range.is_empty(), "the range {item} runs backward");
            targets.extend(range.map(|variable| (variable, weight)));
            Ok(())
        };
        let outcome = match items(line, model)[..] {
            [item, weight]
                if weight.parse::<f64>().is_ok()
                    && (weight.contains('.')
                        || !line.trim_end_matches(weight).trim_end().ends_with([',', ';'])) =>
            {
                add(item, weight)
            }
            ref all => all.iter().try_for_each(|&item| match item.rsplit_once(['=', ':']) {
                Some((name, weight)) if model.find(item).is_none() => add(name, weight),
                _ => add(item, "1"),
            }),
        };
        outcome.map_err(|error: Error| error.at_line(number))?;
    }
    ensure!(!targets.is_empty(), "no target is listed");
    Ok(targets)
}

/// The variables to update, in order. `place` renumbers each, or refuses it.
pub fn parse_scan(
    text: &str,
    model: &Model,
    place: impl Fn(usize) -> Option<u32>,
) -> Result<Vec<u32>> {
    let mut scan = Vec::new();
    for (number, item) in lines(text)
        .flat_map(|(number, line)| items(line, model).into_iter().map(move |item| (number, item)))
    {
        let fixed = || {
            Error::new(format_args!(
                "variable {item} is observed or fixed, so a scan cannot update it"
            ))
        };
        scan.push(
            model
                .resolve_variable(item)
                .and_then(|variable| place(variable).ok_or_else(fixed))
                .map_err(|error| error.at_line(number))?,
        );
    }
    ensure!(!scan.is_empty(), "the scan has no steps");
    Ok(scan)
}
