//! `postern rls audit`.

mod calling;
mod finding;
mod loading;
mod reporting;
mod repository;
mod sharing;

pub fn tests() -> Vec<libtest_mimic::Trial> {
    [
        finding::tests(),
        calling::tests(),
        sharing::tests(),
        loading::tests(),
        reporting::tests(),
    ]
    .into_iter()
    .flatten()
    .collect()
}
