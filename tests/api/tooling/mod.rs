//! The commands that work on a project: init, migrate, rls and doctor.

mod audit;
mod check;
mod doctor;
mod example;
mod init;
mod migrate;
mod probe;
mod project;

pub fn tests() -> Vec<libtest_mimic::Trial> {
    [
        audit::tests(),
        check::tests(),
        doctor::tests(),
        example::tests(),
        init::tests(),
        migrate::tests(),
        probe::tests(),
    ]
    .into_iter()
    .flatten()
    .collect()
}
