use std::path::{Path, PathBuf};
use std::process::Stdio;

use super::catalog::Layer;
use wellhouse_sys::sandbox::{Cell, Sandbox};
use wellhouse_sys::tool;

pub(super) const LAYERS: &str = "layers";

/// QEMU's storage tools.
#[derive(Clone)]
pub struct Qemu {
    image_tool: PathBuf,
    pub(super) daemon: PathBuf,
}

impl Qemu {
    pub fn find() -> Option<Self> {
        Some(Self { image_tool: tool::find("qemu-img")?, daemon: tool::find("qemu-storage-daemon")? })
    }
}

/// One project's directory, and the means to work in it. Nothing that touches a layer can leave it.
#[derive(Clone)]
pub(super) struct ImageDirectory {
    pub(super) directory: PathBuf,
    pub(super) sandbox: Sandbox,
    pub(super) qemu: Qemu,
    /// The host's pools are not local as a whole.
    pub(super) claims_addresses: bool,
}

impl ImageDirectory {
    pub(super) fn path(&self, layer: Layer) -> PathBuf {
        self.directory.join(LAYERS).join(layer.file())
    }

    pub(super) fn cell(&self, also_writable: &[&Path], readable: &[&Path], port: Option<u16>) -> Cell {
        let writable = [&[Path::new(LAYERS)], also_writable].concat().into_iter().map(Into::into).collect();
        Cell {
            root: self.directory.clone(),
            writable,
            readable: readable.iter().map(Into::into).collect(),
            port,
            ..Cell::default()
        }
    }

    /// The layer below is not opened, since a daemon may be writing to it.
    pub(super) async fn create(
        &self,
        layer: Layer,
        below: Option<Layer>,
        size_gb: u64,
    ) -> anyhow::Result<()> {
        let backing = below.map(|below| format!("-u -F qcow2 -b {}", below.file())).unwrap_or_default();
        self.image_tool(&format!("create -f qcow2 {backing} {} {size_gb}G", layer.file())).await
    }

    /// Copies into `top` what the layers between it and `bottom` hold, and then rests it on `bottom`.
    pub(super) async fn merge(&self, top: Layer, bottom: Layer) -> anyhow::Result<()> {
        self.image_tool(&format!("rebase -f qcow2 -t writeback -F qcow2 -b {} {}", bottom.file(), top.file()))
            .await
    }

    /// Changes only the name by which `layer` finds the one below it.
    pub(super) async fn relink(&self, layer: Layer, below: Layer) -> anyhow::Result<()> {
        self.image_tool(&format!("rebase -u -f qcow2 -F qcow2 -b {} {}", below.file(), layer.file())).await
    }

    /// The arguments hold only numbers and fixed words.
    async fn image_tool(&self, arguments: &str) -> anyhow::Result<()> {
        let arguments = arguments.split_whitespace().map(str::to_owned).collect();
        let tool = self.sandbox.tool(self.cell(&[], &[], None), (self.qemu.image_tool.clone(), arguments))?;
        tool::Running::to_end("qemu-img", tool, Stdio::null()).await
    }
}
