type Turn = false | (() => void);

export function Pager({ newer, older }: { newer: Turn; older: Turn }) {
  if (!newer && !older) return null;
  return (
    <div class="actions">
      <button type="button" disabled={!newer} onClick={newer || undefined}>
        Newer
      </button>
      <button type="button" disabled={!older} onClick={older || undefined}>
        Older
      </button>
    </div>
  );
}
