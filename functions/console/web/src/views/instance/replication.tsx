import type { InstanceProps } from "../../api/instance";
import { Replica, Replicas } from "./replicas";
import { Standby } from "./standby";

export function Replication({ instance }: InstanceProps) {
  if (instance.replica_of) return <Replica instance={instance} source={instance.replica_of.id} />;
  return (
    <>
      <Standby instance={instance} />
      <Replicas instance={instance} />
    </>
  );
}
