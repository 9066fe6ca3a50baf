//! How sensitive a column is, going by its name and type.

use super::catalogue::Column;
use super::vocabulary::{ABOUT_A_VALUE, DISPLAY_DATA, PERSONAL_DATA, SECRETS, TICKETS};

#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
pub enum Sensitivity {
    /// An id, a name or a picture.
    Display,
    Content,
    /// A token or code that its holder is meant to pass on.
    Ticket,
    Personal,
    Secret,
}

impl Sensitivity {
    pub fn of(column: &Column) -> Self {
        let name = &column.bare_name;
        let is_flag =
            matches!(column.category, 'B' | 'E') || column.type_name.starts_with("timestamp");
        let holds_the_value =
            !is_flag && (!ABOUT_A_VALUE.occur_in(name) || PERSONAL_DATA.end(name));
        let is_text = holds_the_value && column.category != 'N';
        if is_text && SECRETS.occur_in(name) {
            Self::Secret
        } else if holds_the_value && PERSONAL_DATA.occur_in(name) {
            Self::Personal
        } else if is_text && TICKETS.end(name) {
            Self::Ticket
        } else if column.type_name == "uuid" || DISPLAY_DATA.occur_in(name) {
            Self::Display
        } else {
            Self::Content
        }
    }
}
