//! The local Supabase that `dev` and `rls audit` run: installing it, and starting it.

mod confined;
pub mod install;
pub mod pgvector;
pub mod scratch;
pub mod stack;
