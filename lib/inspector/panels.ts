// Each function draws one view. Those of sync are in sync-panel.ts.
import type { LogLine, Members, Rows, TableInfo } from '../rpc/views.js'
import type { Volume } from '../space/index.js'
import { h, type Child } from './dom.js'
import { badge, empty, faint, foldingRow, grid, number, person, plural } from './widgets.js'
import { row, section, shortId, time, userText, type Unfolded } from './widgets.js'

export function membersPanel({ members, devices, invites }: Members, isRoom: boolean): Child[] {
  const named = (name: string | null): Child => (name ? userText(name) : faint('No name'))
  const memberRows = members.map(({ id, name, role, createdAt }) =>
    row(named(name), shortId(id), badge(role), time(createdAt))
  )
  const deviceRows = devices.map(({ id, name, member, role, isCurrent, createdAt }) =>
    row(
      h(
        'span',
        {},
        member ? person(member) : named(name),
        ' ',
        isCurrent && badge('this device', 'busy')
      ),
      shortId(id),
      badge(role),
      time(createdAt)
    )
  )
  const inviteRows = invites.map(({ by, role, used, uses, expires, open }) =>
    row(
      h('span', {}, person(by), ' ', open && badge('open', 'busy')),
      uses ? `${number(used)} of ${number(uses)}` : number(used),
      badge(role),
      expires ? time(expires) : faint('never')
    )
  )
  return [
    isRoom && section('Members', ['Name', 'Id', 'Role', 'Joined'], memberRows, 'None has arrived.'),
    section('Devices', [isRoom ? 'Member' : 'Name', 'Id', 'Role', 'Added'], deviceRows, 'None.'),
    section('Invites', ['Made by', 'Used', 'Role', 'Expires'], inviteRows, 'None can be used.')
  ]
}

export function rowsPanel(table: TableInfo, view: Rows, unfolded: Unfolded): Child[] {
  const keyAt = table.key.map((name) => view.columns.indexOf(name))
  const rows = view.rows.flatMap(({ cells, full }) =>
    foldingRow(
      JSON.stringify(keyAt.map((at) => cells[at])),
      cells.map((cell) => (cell === null ? faint('null') : userText(cell))),
      full,
      unfolded
    )
  )
  const some = view.rows.length < view.total ? `${number(view.rows.length)} of ` : ''
  const facts = [
    some + plural(view.total, 'row'),
    view.index && `read by ${view.index}`,
    view.scans && 'scans the table',
    table.key.length > 0 && `key: ${table.key.join(', ')}`,
    table.indexes.length > 0 && `indexes: ${table.indexes.join(', ')}`
  ]
  return [
    h('p.facts', { role: 'status' }, facts.filter(Boolean).join(' · ')),
    rows.length > 0 ? grid('Rows', ['', ...view.columns], rows) : empty('No rows.')
  ]
}

export function logPanel(lines: LogLine[], unfolded: Unfolded): Child[] {
  const rows = lines.flatMap(({ id, name, member, deviceId, data, ...line }) => {
    const cells = [
      time(line.time),
      person(member),
      h('code', {}, name),
      h('code.data', {}, data.line)
    ]
    return foldingRow(id, cells, `id: ${id}\ndevice: ${deviceId}\n\n${data.full}`, unfolded)
  })
  if (rows.length === 0) return [empty("None of the app's operations is in the log.")]
  return [
    h('p.facts', {}, 'The operations that took effect, the latest first.'),
    grid('Log', ['', 'Time', 'Member', 'Operation', 'Data'], rows)
  ]
}

export function volumesPanel(volumes: Volume[]): Child[] {
  const tones = { live: 'busy', provisional: 'plain', final: 'good' } as const
  const endings = { closing: 'A closing', takeover: 'A takeover', snapshot: 'A snapshot' }
  const rows = volumes
    .toReversed()
    .map(({ state, kind, batches, votes, voters, ...volume }) =>
      row(
        String(volume.number),
        badge(state, tones[state]),
        number(batches),
        kind && endings[kind],
        votes === null ? null : `${votes} of ${voters}`
      )
    )
  return [
    h(
      'p.facts',
      {},
      'New writes go into the live volume. A closed one is final once its voters have signed it.'
    ),
    grid('Volumes', ['Volume', 'State', 'Batches', 'Ended by', 'Votes'], rows)
  ]
}
