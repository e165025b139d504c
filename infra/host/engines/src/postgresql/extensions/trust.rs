//! Lets tenants create the extensions that are known to be safe.
//!
//! The engine runs the script of an extension that is marked `trusted` as a superuser, whoever asks. It reads that mark
//! only from its own directory. An installed build's is changed when it is installed. A package's belongs to the
//! system, so its servers are shown an overlay instead: see [`super::overlay`].

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use wellhouse_sys::files;

/// Besides those that the engine trusts itself. None of them reads a file or runs a program.
const SAFE: [&str; 25] = [
    "address_standardizer",
    "address_standardizer_data_us",
    "amcheck",
    "autoinc",
    "bloom",
    "dblink",
    "dict_xsyn",
    "earthdistance",
    "hypopg",
    "insert_username",
    "intagg",
    "moddatetime",
    "pg_buffercache",
    "pg_freespacemap",
    "pg_prewarm",
    "pg_stat_statements",
    "pg_visibility",
    "pgrowlocks",
    "pgstattuple",
    "postgis",
    "postgis_raster",
    "postgis_topology",
    "postgres_fdw",
    "sslinfo",
    "vector",
];
const BEFORE: &str = include_str!("before.sql");
const AFTER: &str = include_str!("after.sql");

/// Replaces the files of the safe extensions in `directory`. It writes through no link.
pub fn trust_safe_extensions(directory: &Path) -> anyhow::Result<()> {
    // Many of PostGIS's scripts are links to one large file, which is then rewritten only once.
    let mut names_by_file = BTreeMap::<(PathBuf, &str), Vec<PathBuf>>::new();
    for name in files::ids_in::<String>(directory)? {
        let stem = name.split_once("--").map(|(stem, _)| stem).or(name.strip_suffix(".control"));
        let Some(extension) = SAFE.into_iter().find(|safe| Some(*safe) == stem) else { continue };
        let path = directory.join(&name);
        // Such a script would take a tenant's own functions into the extension.
        if name.contains("--unpackaged") {
            fs::remove_file(path)?;
        } else if let Some(file) = files::unless_missing(path.canonicalize())? {
            names_by_file.entry((file, extension)).or_default().push(path);
        }
    }
    let rewrite = |((file, extension), names): ((PathBuf, &str), Vec<PathBuf>)| {
        let text = fs::read(file)?;
        let is_script = names[0].extension().is_some_and(|ending| ending == "sql");
        anyhow::Ok((
            if is_script { guarded(extension, &text) } else { [&text[..], b"\ntrusted = true\n"].concat() },
            names,
        ))
    };
    for (text, names) in names_by_file.into_iter().map(rewrite).collect::<anyhow::Result<Vec<_>>>()? {
        names.iter().try_for_each(fs::remove_file)?;
        fs::write(&names[0], text)?;
        fs::set_permissions(&names[0], Permissions::from_mode(0o644))?;
        names[1..].iter().try_for_each(|name| fs::hard_link(&names[0], name))?;
    }
    Ok(())
}

fn guarded(extension: &str, script: &[u8]) -> Vec<u8> {
    let called = Vec::from_iter(called_names(&String::from_utf8_lossy(script))).join(",");
    [BEFORE.replace("CALLED", &called).as_bytes(), script, AFTER.replace("NAME", extension).as_bytes()]
        .concat()
}

/// Each word that stands before a parenthesis.
fn called_names(script: &str) -> BTreeSet<String> {
    let last_word = |text: &str| {
        let text = text.trim_end().trim_end_matches('"');
        text.rsplit(|c: char| !c.is_ascii_alphanumeric() && c != '_')
            .next()
            .unwrap_or_default()
            .to_ascii_lowercase()
    };
    script.split('(').map(last_word).filter(|word| !word.is_empty()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_safe_extensions_are_changed_and_never_through_a_link() {
        let [system, overlay] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let script = "SELECT Format ('%s', \"odd\"(1));";
        for name in ["vector.control", "vector--1.sql", "vector--unpackaged--1.sql", "file_fdw.control"] {
            fs::write(system.path().join(name), script).unwrap();
            std::os::unix::fs::symlink(system.path().join(name), overlay.path().join(name)).unwrap();
        }
        trust_safe_extensions(overlay.path()).unwrap();

        let read = |directory: &tempfile::TempDir, name| fs::read_to_string(directory.path().join(name)).ok();
        assert!(read(&overlay, "vector.control").unwrap().ends_with("trusted = true\n"));
        assert!(read(&overlay, "vector--1.sql").unwrap().contains("{format,odd}"));
        assert_eq!(read(&overlay, "vector--unpackaged--1.sql"), None);
        let untouched = [
            read(&overlay, "file_fdw.control"),
            read(&system, "vector.control"),
            read(&system, "vector--1.sql"),
        ];
        assert_eq!(untouched, [(); 3].map(|()| Some(script.to_owned())));
    }
}
