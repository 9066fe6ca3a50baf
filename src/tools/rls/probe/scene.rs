//! The setting in which attempts on one row are made.

use super::catalogue::{Catalogue, Table};
use super::session::{Session, User};
use super::statements::{Row, Values};

/// A table, its owner's row and the two users.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub session: &'a Session<'a>,
    pub catalogue: &'a Catalogue,
    pub table: &'a Table,
    pub row: &'a Row,
    pub owner: &'a User,
    pub stranger: &'a User,
    /// The column values that make the row the owner's.
    pub owner_values: &'a Values,
    /// The values of the same columns that would make it the stranger's.
    pub stranger_values: &'a Values,
}
