//! Reads settings and remembers which, so that no other is passed over in silence.

use std::collections::BTreeSet;

use serde::de::DeserializeOwned;

use crate::tools::project::Project;

pub struct Reader<'a> {
    pub project: &'a Project,
    honoured: BTreeSet<String>,
}

impl<'a> Reader<'a> {
    pub fn new(project: &'a Project) -> Self {
        Self {
            project,
            honoured: BTreeSet::new(),
        }
    }

    /// The setting, if it is there and is a `T`.
    pub fn take<T: DeserializeOwned>(&mut self, path: &str) -> Option<T> {
        self.take_as(path, |value| value.clone().try_into().ok())
    }

    /// The setting, if it is there and `parse` can use it.
    pub fn take_as<T>(
        &mut self,
        path: &str,
        parse: impl FnOnce(&toml::Value) -> Option<T>,
    ) -> Option<T> {
        let value = parse(self.project.setting(path)?)?;
        self.honour(path);
        Some(value)
    }

    /// Counts a setting, or a whole section, as honoured.
    pub fn honour(&mut self, path: &str) {
        self.honoured.insert(path.to_owned());
    }

    pub fn is_honoured(&self, path: &str) -> bool {
        self.honoured.contains(path)
    }
}
