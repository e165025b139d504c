import { useEffect, useState } from "preact/hooks";
import { attempt } from "./activity";
import { Button } from "./button";
import { Icon } from "./icon";

interface CopyableProps {
  label: string;
  /** A secret is fetched only when it is asked for, since each reading is recorded. */
  text: string | (() => Promise<string>);
  /** What stands for a `text` that has a secret. */
  masked?: string;
}

async function copy(text: string) {
  if (navigator.clipboard) return navigator.clipboard.writeText(text);
  // Without HTTPS, only the older command reaches the clipboard.
  const fill = (event: ClipboardEvent) => {
    event.clipboardData?.setData("text/plain", text);
    event.preventDefault();
  };
  document.addEventListener("copy", fill);
  const isCopied = document.execCommand("copy");
  document.removeEventListener("copy", fill);
  if (!isCopied) throw new Error("The browser refused to copy. Show the text, and select it yourself.");
}

export function Copyable({ label, text, masked }: CopyableProps) {
  const [isCopied, setCopied] = useState(false);
  const [revealed, reveal] = useState<string>();
  useEffect(() => {
    const timer = setTimeout(() => setCopied(false), 1500);
    return () => clearTimeout(timer);
  }, [isCopied]);
  useEffect(() => reveal(undefined), [masked]);
  const read = async () => (typeof text === "string" ? text : text());
  const toggle = async () => reveal(revealed === undefined ? await read() : undefined);
  const take = async () => {
    await copy(await read());
    setCopied(true);
  };
  return (
    <div class="copyable">
      <small class="muted">{label}</small>
      <div>
        <code>{revealed ?? masked ?? String(text)}</code>
        {masked !== undefined && (
          <Button
            label={revealed === undefined ? "Show" : "Hide"}
            look="quiet"
            isForAnyone
            onPress={() => attempt(toggle)}
          />
        )}
        <button type="button" class="quiet" aria-label={`Copy: ${label}`} onClick={() => attempt(take)}>
          <Icon name={isCopied ? "check" : "copy"} />
        </button>
      </div>
    </div>
  );
}
