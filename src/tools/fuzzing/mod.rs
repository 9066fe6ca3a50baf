//! What must hold of each parser, whatever its input. `fuzz/` looks for inputs that break it, and the
//! test below replays those in `fuzz/seeds`.

#![allow(clippy::unwrap_used, clippy::panic, reason = "a panic is the verdict")]

mod files;
mod sessions;
mod urls;

pub use files::{dotenv, sql};
pub use sessions::{cookies, placeholder, realtime, ssr_cookie};
pub use urls::{next, path};

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    use super::*;

    type Property = fn(&[u8]);

    #[test]
    fn every_seed_passes() {
        let targets: [(&str, Property); 8] = [
            ("cookies", cookies),
            ("dotenv", dotenv),
            ("next", next),
            ("path", path),
            ("placeholder", placeholder),
            ("realtime", realtime),
            ("sql", sql),
            ("ssr_cookie", ssr_cookie),
        ];
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/seeds");
        for (name, property) in targets {
            for seed in fs::read_dir(folder.join(name)).unwrap() {
                let seed = seed.unwrap().path();
                let input = fs::read(&seed).unwrap();
                let outcome = std::panic::catch_unwind(|| property(&input));
                assert!(outcome.is_ok(), "{}", seed.display());
            }
        }
    }
}
