//! Databases, users, grants and extensions. Each change has been made when it is answered.

mod databases;
mod extensions;
mod grants;
mod user;
mod users;

use serde::Deserialize;
use utoipa::IntoParams;
use wellhouse_model::Result;
use wellhouse_model::page::Window;

use crate::{Routes, rules};

pub(crate) fn routes() -> Routes {
    databases::routes().merge(users::routes()).merge(grants::routes()).merge(extensions::routes())
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Paging {
    /// From 1.
    page: u32,
    limit: u32,
}

impl Paging {
    /// Returns the page, and how many there are in all.
    fn cut<T>(&self, all: impl IntoIterator<Item = T>) -> Result<(Vec<T>, usize)> {
        let (page, limit) =
            (rules::within("page", self.page, 1..=u32::MAX)?, rules::within("limit", self.limit, 1..=100)?);
        let all = Vec::from_iter(all);
        let total = all.len();
        Ok((all.into_iter().skip((page as usize - 1) * limit as usize).take(limit as usize).collect(), total))
    }
}

/// A count needs the whole list.
fn everything() -> Window {
    Window::first(usize::MAX)
}
