//! The commands that work on a project: init, migrate, rls, doctor and those beside `dev`.

mod audit;
mod check;
mod daily;
mod doctor;
mod example;
mod init;
mod migrate;
mod probe;
mod project;
mod starting;
mod tutorial;

pub fn tests() -> Vec<libtest_mimic::Trial> {
    [
        audit::tests(),
        check::tests(),
        daily::tests(),
        doctor::tests(),
        example::tests(),
        init::tests(),
        migrate::tests(),
        probe::tests(),
        starting::tests(),
        tutorial::tests(),
    ]
    .into_iter()
    .flatten()
    .collect()
}
