import { get, send } from "../api/client";
import { listHosts, listProjects } from "../api/fleet";
import { listEveryInstance, listVolumes } from "../api/lists";
import { useResource } from "../api/use-resource";
import { inPlainWords, nameFor } from "../api/wording";
import { sentence, when } from "../text";
import { attempt, notify } from "../ui/activity";
import { Button } from "../ui/button";
import { Empty, Loaded, Page } from "../ui/page";
import { Table } from "../ui/table";

async function retry(job: string) {
  await send("post", "/v1.0/{project}/mgmt/failed-jobs/{job}/retry", { job });
  notify("The clean-up is running again");
}

async function load() {
  const failed = await get("/v1.0/{project}/mgmt/failed-jobs", {});
  // For their names.
  if (failed.jobs.length)
    await Promise.all([listHosts(), listProjects(), listEveryInstance(), listVolumes(true)]);
  return failed;
}

export function FailedJobs() {
  const failed = useResource(load, [], () => 15_000);
  return (
    <Page
      title="Failed jobs"
      about="Of all projects, in the last 30 days. A clean-up can be retried; any other job was undone."
    >
      <Loaded from={failed}>
        {({ jobs, total_count }) => (
          <>
            <Table
              rows={jobs}
              id={({ id }) => id}
              columns={{
                Job: ({ name, resource_id }) => (
                  <>
                    <strong>{sentence(name)}</strong>
                    <small class="muted">{nameFor(resource_id) ?? resource_id}</small>
                  </>
                ),
                Where: ({ tenant_id, host_id }) => (
                  <>
                    {nameFor(tenant_id) ?? "–"}
                    <small class="muted">{nameFor(host_id)}</small>
                  </>
                ),
                Cause: ({ message, request_id }) => (
                  <>
                    {inPlainWords(message)}
                    <small class="muted">Request {request_id}</small>
                  </>
                ),
                Started: ({ created }) => when(created),
              }}
              actions={({ id, retryable }) =>
                retryable && <Button label="Retry" look="quiet" onPress={() => attempt(() => retry(id))} />
              }
              empty={<Empty title="No job has failed">One that does is listed here with its cause.</Empty>}
            />
            {total_count > jobs.length && (
              <p class="muted">
                The newest of {total_count}. <code>wellhouse admin job list --failed</code> lists all.
              </p>
            )}
          </>
        )}
      </Loaded>
    </Page>
  );
}
