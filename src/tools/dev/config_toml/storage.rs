//! `[storage]` and its buckets.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::reader::Reader;

const USUAL_MOST_BYTES: u64 = 50 << 20;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Storage {
    most_bytes: u64,
    buckets: Vec<Bucket>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Bucket {
    name: String,
    columns: Columns,
    objects_path: Option<PathBuf>,
}

/// Those of `storage.buckets` that the file sets.
#[derive(Serialize)]
struct Columns {
    #[serde(skip_serializing_if = "Option::is_none")]
    public: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    file_size_limit: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    allowed_mime_types: Option<Vec<String>>,
}

pub fn read(reader: &mut Reader<'_>, supabase_folder: &Path) -> Option<Storage> {
    if reader.take("storage.enabled") == Some(false) {
        return None;
    }
    let declared = reader.project.setting("storage.buckets");
    let names = declared.and_then(toml::Value::as_table).into_iter();
    let buckets = names
        .flat_map(toml::Table::keys)
        // A dotted path cannot reach such a name's settings, which are then named as ignored.
        .filter(|name| !name.contains('.'))
        .map(|name| read_bucket(reader, name, supabase_folder))
        .collect();
    let most_bytes = reader.take_as("storage.file_size_limit", size_in_bytes);
    Some(Storage {
        most_bytes: most_bytes.unwrap_or(USUAL_MOST_BYTES),
        buckets,
    })
}

fn read_bucket(reader: &mut Reader<'_>, name: &str, supabase_folder: &Path) -> Bucket {
    let path = |key| format!("storage.buckets.{name}.{key}");
    let objects_path = reader.take::<String>(&path("objects_path"));
    Bucket {
        name: name.to_owned(),
        columns: Columns {
            public: reader.take(&path("public")),
            file_size_limit: reader.take_as(&path("file_size_limit"), size_in_bytes),
            allowed_mime_types: reader.take(&path("allowed_mime_types")),
        },
        objects_path: objects_path
            .filter(|folder| !folder.is_empty())
            .map(|folder| supabase_folder.join(folder)),
    }
}

/// A number, or a text such as "5MB" or "1.5GiB". To the Supabase CLI, both units count in 1,024s.
fn size_in_bytes(value: &toml::Value) -> Option<u64> {
    if let Some(bytes) = value.as_integer() {
        return bytes.try_into().ok();
    }
    let text = value.as_str()?.to_lowercase();
    let amount = text.trim_end_matches(char::is_alphabetic);
    let unit = text.strip_prefix(amount)?.trim_end_matches(['i', 'b']);
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|known| *known == unit)?;
    let bytes = amount.trim().parse::<f64>().ok()? * (1_u64 << (10 * power)) as f64;
    (bytes >= 0.0).then_some(bytes as u64)
}

#[cfg(test)]
mod tests {
    use super::size_in_bytes;

    #[test]
    fn sizes_count_in_1024s() {
        for (text, bytes) in [
            ("50MiB", Some(52_428_800)),
            ("5MB", Some(5_242_880)),
            ("1.5 kb", Some(1536)),
            ("12", Some(12)),
            ("-1MB", None),
            ("5 parsecs", None),
            ("env(LIMIT)", None),
            ("", None),
        ] {
            assert_eq!(size_in_bytes(&text.into()), bytes, "{text}");
        }
    }
}
