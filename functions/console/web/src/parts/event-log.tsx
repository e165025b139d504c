import { useState } from "preact/hooks";
import { get, type Schemas } from "../api/client";
import { markerIn } from "../api/lists";
import { session } from "../api/session";
import { useResource } from "../api/use-resource";
import { inPlainWords } from "../api/wording";
import { sentence, when } from "../text";
import { Choice, Search } from "../ui/choice";
import { Empty, Loaded } from "../ui/page";
import { Pager } from "../ui/pager";
import { Status } from "../ui/status";
import { Table } from "../ui/table";

const KINDS = ["All", "Warnings", "Refusals"] as const;
const PAGE_SIZE = 50;

interface Query {
  kind: (typeof KINDS)[number] | "Deployment";
  resource?: string;
  user?: string;
}

/** Those of one resource, or of the project. */
export function EventLog({ resource }: { resource?: string }) {
  const [kind, setKind] = useState<Query["kind"]>("All");
  const [user, setUser] = useState("");
  const kinds = [...KINDS, ...(session.value?.isOperator && !resource ? (["Deployment"] as const) : [])];
  return (
    <>
      <div class="toolbar">
        <Choice label="Which events" options={kinds} value={kind} onChange={setKind} />
        <Search label="By the user named" keepsCase onChange={setUser} />
      </div>
      <Pages key={`${kind}/${user}`} kind={kind} resource={resource} user={user || undefined} />
    </>
  );
}

function load({ kind, ...filter }: Query, marker?: string) {
  const query = {
    ...filter,
    marker,
    limit: PAGE_SIZE,
    severity: kind === "Warnings" ? "warning" : undefined,
    result: kind === "Refusals" ? "refused" : undefined,
  };
  return get(kind === "Deployment" ? "/v1.0/{project}/mgmt/events" : "/v1.0/{project}/events", query);
}

function Outcome({ result, severity }: Schemas["EventView"]) {
  const tone = ["refused", "failed"].includes(result) ? "bad" : severity === "warning" ? "warning" : "idle";
  return <Status of={[tone === "warning" ? "Warning" : sentence(result), tone]} />;
}

function Pages(query: Query) {
  const [markers, setMarkers] = useState<string[]>([]);
  const page = useResource(
    () => load(query, markers.at(-1)),
    [markers],
    () => (markers.length ? null : 5000),
  );
  return (
    <Loaded from={page}>
      {({ events, links }) => {
        const next = markerIn(links);
        return (
          <>
            <Table
              rows={events}
              id={({ id }) => id}
              columns={{
                Event: ({ type, resource_name, resource_id, message }) => (
                  <>
                    <strong>{type}</strong> {resource_name ?? (resource_id && inPlainWords(resource_id))}
                    {message && <small class="muted">{inPlainWords(message)}</small>}
                  </>
                ),
                Result: (event) => <Outcome {...event} />,
                By: ({ user, credential, source_address }) => (
                  <>
                    {user} {credential && <span class="tag">{credential}</span>}
                    <small class="muted">{source_address}</small>
                  </>
                ),
                Time: ({ time }) => when(time),
              }}
              empty={<Empty title={next ? "None among the latest events" : "No events"} />}
            />
            <Pager
              newer={markers.length > 0 && (() => setMarkers(markers.slice(0, -1)))}
              older={next !== undefined && (() => setMarkers([...markers, next]))}
            />
          </>
        );
      }}
    </Loaded>
  );
}
