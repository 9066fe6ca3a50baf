fn main() {
    // These folders are compiled in, and `include_dir!` does not tell Cargo when they change.
    for folder in [
        "supabase/migrations",
        "locales",
        "supabase/local/src",
        "examples/deck-builder",
        "sql",
    ] {
        println!("cargo::rerun-if-changed={folder}");
    }
}
