export const STYLE = `
:host { all: initial; display: block; height: 100%; container-type: inline-size; }
* { box-sizing: border-box; }
.page {
  --back: #fff; --side: #f6f7f9; --text: #1c2330; --faint: #626c7d; --line: #e2e5eb;
  --good: #17784a; --busy: #3457d5; --bad: #bb2f2f; --plain: var(--faint);
  display: flex; height: 100%; background: var(--back); color: var(--text);
  font: 14px/1.5 system-ui, sans-serif; color-scheme: light;
}
@media (prefers-color-scheme: dark) {
  .page {
    --back: #14171d; --side: #1b1f27; --text: #e3e7ee; --faint: #97a1b3; --line: #2c323e;
    --good: #5fcf97; --busy: #8fa8ff; --bad: #ff8f8f; color-scheme: dark;
  }
}
.good { --tone: var(--good); }
.busy { --tone: var(--busy); }
.bad { --tone: var(--bad); }
.plain { --tone: var(--plain); }
h1, h2, p, dl, dd, pre { margin: 0; }
code, pre, input { font: 12.5px/1.5 ui-monospace, Menlo, Consolas, monospace; }
button { font: inherit; color: inherit; background: none; border: 0; padding: 0; cursor: pointer; }
:focus-visible { outline: 2px solid var(--busy); outline-offset: -2px; }
.faint, .facts, .empty { color: var(--faint); font-weight: 400; }
.facts { font-size: 13px; overflow-wrap: anywhere; }

.side { flex: 0 0 230px; min-width: 0; padding: 18px 10px; overflow: auto; background: var(--side); border-right: 1px solid var(--line); }
.brand { padding: 0 10px; font-size: 16px; font-weight: 700; }
.side h2 { margin: 20px 10px 4px; font-size: 11px; letter-spacing: .06em; text-transform: uppercase; color: var(--faint); }
.side button { display: flex; align-items: center; gap: 9px; width: 100%; padding: 6px 10px; border-radius: 6px; }
.side bdi, h1 { overflow: hidden; text-overflow: ellipsis; white-space: nowrap; }
.side button:hover { background: var(--line); }
.side [aria-current=true], .chips [aria-current=true] { color: var(--busy); background: color-mix(in srgb, var(--busy) 12%, transparent); }
.dot { flex: none; width: 8px; height: 8px; border-radius: 50%; background: var(--tone); }
.dot.plain { background: none; border: 1.5px solid var(--tone); }

main { flex: 1; min-width: 0; overflow: auto; }
header { display: grid; grid-template-columns: minmax(0, 1fr); gap: 4px; padding: 18px 28px 6px; }
.title { display: flex; align-items: center; gap: 8px; }
h1 { margin-right: 4px; font-size: 21px; font-weight: 650; }
.badge { flex: none; padding: 1px 8px; border-radius: 10px; font-size: 12px; white-space: nowrap; }
.badge, .notice { color: var(--tone); background: color-mix(in srgb, var(--tone) 11%, transparent); }
.notice { margin-top: 6px; padding: 8px 12px; border-radius: 6px; font-size: 13px; overflow-wrap: anywhere; }
.tabs { display: flex; gap: 22px; padding: 0 28px; overflow-x: auto; border-bottom: 1px solid var(--line); }
.tabs button { padding: 9px 0; color: var(--faint); border-bottom: 2px solid transparent; }
.tabs [aria-current=true] { color: var(--text); border-color: var(--busy); }
.body { padding: 18px 28px 28px; }
.body .facts { margin-bottom: 10px; }
section { margin-bottom: 22px; }
section h2 { margin-bottom: 6px; font-size: 14px; }
section table { table-layout: fixed; min-width: 760px; }
.empty { padding: 18px; text-align: center; border: 1px dashed var(--line); border-radius: 8px; }
.chosen > .empty { border: 0; }

.chips { display: flex; flex-wrap: wrap; gap: 6px; }
.chips button, .more { padding: 3px 12px; border: 1px solid var(--line); border-radius: 14px; }
.chips [aria-current=true] { border-color: transparent; }
.more { display: block; margin: 14px auto 0; }
input { width: 100%; margin: 12px 0 8px; padding: 8px 12px; color: inherit; background: var(--side); border: 1px solid var(--line); border-radius: 6px; }

.grid { overflow-x: auto; border: 1px solid var(--line); border-radius: 8px; }
table { width: 100%; border-collapse: collapse; color: inherit; font: inherit; font-variant-numeric: tabular-nums; }
th, td { max-width: 320px; padding: 7px 12px; overflow: hidden; text-align: left; text-overflow: ellipsis; white-space: nowrap; }
th { font-size: 12px; font-weight: 600; color: var(--faint); background: var(--side); }
td { border-top: 1px solid var(--line); }
td:has(.fold) { width: 28px; padding: 0; }
td:has(.data) { width: 100%; max-width: 0; min-width: 200px; color: var(--faint); }
.id { display: inline-block; width: 12ch; overflow: hidden; text-overflow: ellipsis; vertical-align: bottom; user-select: all; }
.fold { display: block; width: 28px; height: 32px; padding-left: 12px; color: var(--faint); }
.fold::before { content: ''; display: block; width: 6px; height: 6px; border: solid; border-width: 0 1.5px 1.5px 0; rotate: -45deg; }
.fold[aria-expanded=true]::before { rotate: 45deg; }
.detail td { background: var(--side); }
pre { white-space: pre-wrap; overflow-wrap: anywhere; }
.figures { display: flex; flex-wrap: wrap; gap: 12px; margin-bottom: 22px; }
.figures div { flex: 1 0 150px; padding: 10px 14px; border: 1px solid var(--line); border-radius: 8px; }
dt { font-size: 12px; color: var(--faint); }
dd { font-size: 19px; font-weight: 600; }

@container (max-width: 640px) {
  .page { flex-direction: column; }
  .side { flex: none; max-height: 35%; border: 0; border-bottom: 1px solid var(--line); }
  header, .tabs, .body { padding-inline: 14px; }
}
`
