//! `wellhouse db` and `wellhouse volume`, typed into a shell.

mod accounts;
mod branches;
mod guides;
mod instances;
mod mysql_dumps;
mod postgresql_dumps;
mod recovery;
mod retries;
mod volumes;
