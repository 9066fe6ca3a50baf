//! `postern init --drop-in`: the settings for an existing app, and where that app names its Supabase URL.

use std::path::{Path, PathBuf};

use crate::shared::terminal::say;
use crate::shared::{terminal, text_file};

const PAGES_SETTING: &str = "# Leaves /auth to the app.\nprefix = \"/postern\"\n";
const SESSION_SETTING: &str =
    "# Links from mails and providers must arrive with the session.\nsame_site = \"lax\"\n";
const SOURCE_FOLDERS: &[&str] = &["src", "app", "lib", "utils"];
const SOURCE_KINDS: &[&str] = &["js", "jsx", "mjs", "ts", "tsx", "svelte", "vue"];
const DEEPEST: usize = 6;

pub struct App {
    root: PathBuf,
    package: String,
}

impl App {
    pub fn inspect(root: &Path) -> Self {
        let package = text_file::read(&root.join("package.json")).unwrap_or_default();
        Self {
            root: root.to_owned(),
            package,
        }
    }

    fn depends_on(&self, name: &str) -> bool {
        self.package.contains(&format!("\"{name}\""))
    }

    /// Vite's own port. Next.js would take Postern's, so it must move.
    fn port(&self) -> u16 {
        if self.depends_on("next") { 3001 } else { 5173 }
    }

    fn sections(&self) -> String {
        include_str!("drop_in.toml").replace("{port}", &self.port().to_string())
    }

    pub fn add_settings(&self, usual: &str) -> String {
        let settings = usual
            .replace("[session]\n", &format!("[session]\n{SESSION_SETTING}"))
            .replace("[pages]\n", &format!("[pages]\n{PAGES_SETTING}"))
            // The app has templates of its own, and may have triggers on its users' metadata.
            .replace("mail_hints = true", "mail_hints = false");
        settings + &self.sections()
    }

    pub fn print_missing_settings(&self, file: &str) {
        let settings = text_file::read_toml::<toml::Value>(Path::new(file)).ok();
        let is_enabled =
            settings.and_then(|settings| settings.get("drop_in")?.get("enabled")?.as_bool());
        if is_enabled != Some(true) {
            say!(
                "\nKept {file}. For drop-in mode, merge this into it, and run `postern init --remake-mails`:\n\n[session]\n{SESSION_SETTING}\n[pages]\n{PAGES_SETTING}{}",
                self.sections()
            );
        }
    }

    pub fn suggest(&self) {
        if self.depends_on("@supabase/supabase-js") || self.depends_on("@supabase/ssr") {
            say!(
                "\nThis app uses supabase-js. To keep its code as it is, run `postern init --drop-in`."
            );
        }
    }

    pub fn print_url_change(&self) {
        say!(
            "\nChange the app's Supabase URL to Postern's, which is http://localhost:3000 under `postern dev`:"
        );
        let places = self.url_lines();
        for (path, line) in &places {
            say!("  {}:{line}", terminal::inert(&path.display().to_string()));
        }
        if places.is_empty() {
            say!(
                "  It is the first argument of createClient, often from a variable that ends in SUPABASE_URL."
            );
        }
        let port = self.port();
        let command = if self.depends_on("next") {
            format!(" (`next dev -p {port}`)")
        } else {
            String::new()
        };
        say!(
            "So too any variable that holds the site's own URL. Then run the app on port {port}{command},\n\
             and open it through Postern. Under `postern dev`, a service-role client needs the\n\
             secret_key in .postern/postern.toml. The project's own mail templates can stay."
        );
    }

    /// Only where they are, since the same line may hold a key.
    fn url_lines(&self) -> Vec<(PathBuf, usize)> {
        let mut files: Vec<_> = entries(&self.root)
            .into_iter()
            .filter(|path| is_env_file(path))
            .collect();
        for folder in SOURCE_FOLDERS {
            add_sources(&self.root.join(folder), DEEPEST, &mut files);
        }
        let mut places = Vec::new();
        for path in files {
            let text = text_file::read(&path).unwrap_or_default();
            let sets_variable = |line: &str| {
                is_env_file(&path)
                    && line.split_once('=').is_some_and(|(name, _)| {
                        !name.starts_with('#') && name.trim().ends_with("SUPABASE_URL")
                    })
            };
            let is_literal = |line: &str| {
                !is_env_file(&path)
                    && ["\"", "'", "`"]
                        .iter()
                        .any(|quote| line.contains(&format!(".supabase.co{quote}")))
            };
            let lines = (1..)
                .zip(text.lines())
                .filter(|(_, line)| sets_variable(line) || is_literal(line));
            places.extend(lines.map(|(number, _)| (path.clone(), number)));
        }
        places
    }
}

fn is_env_file(path: &Path) -> bool {
    path.file_name()
        .is_some_and(|name| name.to_string_lossy().starts_with(".env"))
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    let listing = Path::new(".")
        .join(folder)
        .read_dir()
        .into_iter()
        .flatten()
        .flatten();
    let mut paths: Vec<_> = listing
        .map(|entry| folder.join(entry.file_name()))
        .collect();
    paths.sort();
    paths
}

fn add_sources(folder: &Path, depth_left: usize, files: &mut Vec<PathBuf>) {
    for path in entries(folder) {
        if path.is_dir() && depth_left > 0 && !path.ends_with("node_modules") {
            add_sources(&path, depth_left - 1, files);
        } else if path
            .extension()
            .is_some_and(|kind| SOURCE_KINDS.iter().any(|known| kind == *known))
        {
            files.push(path);
        }
    }
}
