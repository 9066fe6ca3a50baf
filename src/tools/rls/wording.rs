//! Small pieces of the sentences in findings.

const MOST_NAMED: usize = 6;

pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// "a, b and c". Repeats are dropped, and a long list is cut short.
pub fn listed(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut names = distinct(items.into_iter().map(|item| item.as_ref().to_owned()));
    if names.len() > MOST_NAMED + 1 {
        let rest = names.split_off(MOST_NAMED);
        names.push(format!("{} more", rest.len()));
    }
    match names.split_last() {
        Some((last, others)) if !others.is_empty() => format!("{} and {last}", others.join(", ")),
        _ => names.concat(),
    }
}

/// The items without repeats, in their order.
pub fn distinct<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut kept = Vec::new();
    for item in items {
        if !kept.contains(&item) {
            kept.push(item);
        }
    }
    kept
}

/// A line of SQL comment. The text may hold a project's names, which must not end the comment.
pub fn comment(text: &str) -> String {
    format!("-- {}", text.replace(['\n', '\r'], " "))
}
