//! The commands that work on a project: init, migrate, rls and doctor.

pub fn tests() -> Vec<libtest_mimic::Trial> {
    Vec::new()
}
