//! `postern rls audit`.

mod finding;
mod loading;
mod reporting;
mod repository;

pub fn tests() -> Vec<libtest_mimic::Trial> {
    [finding::tests(), loading::tests(), reporting::tests()]
        .into_iter()
        .flatten()
        .collect()
}
