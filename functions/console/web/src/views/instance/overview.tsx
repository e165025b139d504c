import { at } from "../../api/base";
import { flavorName } from "../../api/flavors";
import type { InstanceProps } from "../../api/instance";
import { STANDBY_STATES } from "../../api/states";
import { counted, duration, gigabytes, when } from "../../text";
import { Meter } from "../../ui/meter";
import { Card, Facts } from "../../ui/page";
import { Connect } from "./connect";

export function Overview({ instance }: InstanceProps) {
  const { rds, volume, standby_state: standby, sleep_after_seconds: sleep, expires } = instance;
  const [days, unenforced] = [rds.backup_strategy.keep_days, [...new Set(rds.unenforced_limits)]];
  const facts = {
    Size: flavorName(Number(rds.mem) * 1024, rds.cpu),
    Storage:
      volume.used == null ? (
        gigabytes(volume.size)
      ) : (
        <Meter label="Storage" used={volume.used} limit={volume.size} format={gigabytes} />
      ),
    Version: instance.datastore.version_number,
    "Automatic backups": days ? `Kept for ${counted(days, "day")}` : "Off",
    Standby: standby ? (instance.state === "stopped" ? "Stopped" : STANDBY_STATES[standby][0]) : "None",
    "Public address": rds.public_ips.join(", ") || "None",
    ...(sleep && { Sleeps: `When idle for ${duration(sleep)}` }),
    ...(expires && { Expires: when(expires) }),
    Created: when(instance.created),
    Id: <code>{instance.id}</code>,
    ...(unenforced.length > 0 && {
      "Limits that its host does not enforce": unenforced.join(", ").replaceAll("_", " "),
    }),
  };
  const certificate = (
    <a href={at("/ca.pem")} download>
      CA certificate
    </a>
  );
  return (
    <>
      <Card title="Connect" actions={certificate}>
        <Connect instance={instance} />
      </Card>
      <Card title="Details">
        <Facts of={facts} />
      </Card>
    </>
  );
}
