use std::collections::BTreeMap;
use std::path::Path;

use wellhouse_host_api::inventory::Inventory;

use wellhouse_node::{Bin, StagedData, is_stored_asleep, stored_spec};
use wellhouse_sys::layout::NodeDirectory;

/// Lists what the host holds. It reads the disk, and so also finds what the agent could not load.
pub(crate) fn take(host: &Path) -> anyhow::Result<Inventory> {
    let mut inventory = Inventory { orders: Some(BTreeMap::new()), ..Inventory::default() };
    for (id, node) in NodeDirectory::list(host)? {
        inventory.nodes.insert(id);
        if let Some(spec) = stored_spec(&node) {
            inventory.orders.get_or_insert_default().insert(id, (&spec).into());
            inventory.allowed_cidrs.insert(id, spec.allowed_cidrs);
            inventory.throttles.insert(id, spec.throttle);
        }
        inventory.asleep.extend(is_stored_asleep(&node).then_some(id));
        inventory.running.extend(node.process()?.map(|_| id));
    }
    inventory.recycled.extend(Bin::new(host).entries()?);
    inventory.staged.extend(StagedData::new(host).owners()?);
    wellhouse_volumes::add_to_inventory(host, &mut inventory)?;
    Ok(inventory)
}
