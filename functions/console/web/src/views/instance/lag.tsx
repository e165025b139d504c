import { get } from "../../api/client";
import { useResource } from "../../api/use-resource";
import { number } from "../../text";
import { Loaded } from "../../ui/page";
import { Status } from "../../ui/status";

/** Of a read replica, or of a pair's standby. */
export function Lag({ instance }: { instance: string }) {
  const load = () => get("/v3/{project}/instances/{instance}/replication/status", { instance });
  return (
    <Loaded from={useResource(load, [instance], () => 3000)}>
      {({ abnormal_reason: reason, lag_seconds: lag }) => {
        const seconds = lag == null ? "Unknown" : `${number(lag)} s`;
        return reason ? <Status of={[seconds, "warning"]} reason={reason} /> : seconds;
      }}
    </Loaded>
  );
}
