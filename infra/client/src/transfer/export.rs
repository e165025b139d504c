use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;

use super::target::Server;
use super::{mysql, postgresql};
use crate::api::Api;
use crate::child::Interruptions;
use crate::dump::{Dialect, Dump, Edit, Piece};
use crate::programs::Programs;
use crate::terminal::{Consent, Wait, say};

#[derive(clap::Args)]
pub(crate) struct Export {
    name: String,
    /// It is compressed if its name ends with .gz or .zst. - is the standard output
    file: PathBuf,
    /// [default: the instance's first]
    #[arg(long)]
    database: Option<String>,
}

impl Export {
    pub(crate) async fn run(self, api: &Api, programs: &Programs, consent: Consent) -> anyhow::Result<()> {
        let server = Server::find(api, programs, &self.name, self.database.clone()).await?;
        let (database, file) = (server.database()?, self.file.display());
        if database != "postgres" {
            api.require_database(&server.instance, database).await?;
        }
        let mut others = database_names(&server).await?;
        others.retain(|name| name != database);
        if self.file == Path::new("-") {
            self.write(&server, std::io::stdout()).await?;
        } else if self.file.exists() && !self.file.is_file() {
            self.write(&server, File::create(&self.file).with_context(|| format!("Cannot write {file}"))?)
                .await?;
        } else {
            if self.file.exists() {
                consent.ask(format!("This overwrites {file}.")).await?;
            }
            // The name appears only once the dump is whole.
            let directory = std::path::absolute(&self.file)?.with_file_name("");
            let draft =
                tempfile::NamedTempFile::new_in(directory).with_context(|| format!("Cannot write {file}"))?;
            self.write(&server, draft.as_file()).await?;
            draft.as_file().sync_all()?;
            draft.persist(&self.file).with_context(|| format!("Cannot write {file}"))?;
        }
        say(format!("Exported the database '{database}' of '{}'.", server.instance.name));
        if self.database.is_none() && !others.is_empty() {
            say(format!("It also has {}. Export each with --database.", others.join(", ")));
        }
        Ok(())
    }

    async fn write(&self, server: &Server<'_>, output: impl Write) -> anyhow::Result<()> {
        let mut output = BufWriter::new(output);
        match self.file.extension().and_then(|ending| ending.to_str()) {
            Some("gz") => {
                let mut packed = flate2::write::GzEncoder::new(&mut output, flate2::Compression::default());
                write_sql(server, &mut packed).await?;
                packed.finish()?;
            }
            Some("zst") => {
                let mut packed = zstd::Encoder::new(&mut output, 0)?;
                packed.include_checksum(true)?;
                write_sql(server, &mut packed).await?;
                packed.finish()?;
            }
            _ => write_sql(server, &mut output).await?,
        }
        Ok(output.flush()?)
    }
}

/// A replica does not list its databases.
async fn database_names(server: &Server<'_>) -> anyhow::Result<Vec<String>> {
    let listed = if server.instance.replica_of.is_some() {
        Vec::new()
    } else {
        server.api.databases(&server.instance).await?
    };
    Ok(listed.into_iter().filter_map(|database| database["name"].as_str().map(str::to_owned)).collect())
}

async fn write_sql(server: &Server<'_>, output: &mut dyn Write) -> anyhow::Result<()> {
    let mut interruptions = Interruptions::catch()?;
    if server.dialect() == Dialect::Mysql {
        let dump = Dump::from_program(mysql::export_command(server)?, Dialect::Mysql)?;
        let database = server.database()?;
        let keep_each = |edit: &mut Edit| {
            mysql::make_portable(edit, database);
            true
        };
        return interruptions.or_fail(copy(dump, output, keep_each)).await;
    }
    let (mut export, command) = postgresql::Export::begin(server).await?;
    let copied = async {
        copy(Dump::from_program(command, Dialect::Postgresql)?, output, |edit| export.make_portable(edit))
            .await
    };
    let copied = interruptions.or_fail(copied).await;
    copied.and(export.end(server).await)
}

/// `make_portable` returns whether the statement stays.
async fn copy(
    mut dump: Dump,
    output: &mut dyn Write,
    mut make_portable: impl FnMut(&mut Edit) -> bool,
) -> anyhow::Result<()> {
    let mut progress = Wait::new("Exporting");
    while let Some(piece) = dump.next().await? {
        if let Piece::Sql(statement) = &piece {
            let mut edit = Edit::new(statement);
            output.write_all(statement.comments())?;
            if make_portable(&mut edit) {
                output.write_all(&edit.result())?;
                output.write_all(&statement.text[statement.body.end..])?;
            }
        } else {
            output.write_all(piece.bytes())?;
        }
        progress.report(|| format!("{} MB", dump.bytes_read / 1_000_000));
    }
    Ok(())
}
