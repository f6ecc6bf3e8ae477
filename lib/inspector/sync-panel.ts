import type { Overview, Peer, Scope } from '../rpc/views.js'
import { h, type Child } from './dom.js'
import { faint, notice, number, person, row, section, shortId, time } from './widgets.js'
import type { Tone } from './widgets.js'

type Status = NonNullable<Scope['status']>

const PROBLEMS: Record<NonNullable<Status['problem']>, [string, string]> = {
  offline: ['Offline.', 'The DHT does not answer, or the app has suspended the network.'],
  unreachable: ['Unreachable.', 'A peer answers, and no path leads to it. A relay would help.'],
  'no-peers': ['No peers.', 'None of the other devices was found. A mirror would bridge the gap.'],
  'mirror-full': ['A mirror is full.', 'It has no room for a log or a file.'],
  storage: ['Storage is failing.', 'Work on this device is being tried again. Is the disk full?']
}

export function toneOf(status: Status | null): Tone {
  if (status?.problem) return 'bad'
  if (!status || status.state === 'disconnected') return 'plain'
  return status.state === 'synchronized' ? 'good' : 'busy'
}

export function problemsOf({ problem, behind }: Status): Child[] {
  return [
    problem && notice('bad', ...(PROBLEMS[problem] ?? [problem, ''])),
    behind && notice('busy', 'Behind.', 'The log holds operations of a later version of the app.')
  ]
}

export function syncPanel(scope: Scope, peers: Peer[], { joins, copy }: Overview): Child[] {
  if (!scope.status) return []
  const { pending, progress } = scope.status
  const figure = (label: string, value: string): Child =>
    h('div', {}, h('dt', {}, label), h('dd', {}, value))
  const peerRows = peers.map(({ member, deviceId, via, rtt }) =>
    row(
      member ? person(member) : faint(via === 'mirror' ? 'A mirror' : 'Not known yet'),
      deviceId && shortId(deviceId),
      via,
      rtt === null ? null : `${number(Math.round(rtt))} ms`
    )
  )
  const joinRows = joins.map((join) => row(shortId(join.id), time(join.createdAt), join.error))
  return [
    h(
      'dl.figures',
      {},
      figure('Pending writes', number(pending)),
      figure('Batches applied', `${number(progress.done)} of ${number(progress.total)}`)
    ),
    section(
      'Peers',
      ['Member', 'Device', 'Via', 'Round trip'],
      peerRows,
      copy
        ? 'A copy is never connected. Mount the inspector in the app to see its peers.'
        : 'Nobody is connected.'
    ),
    scope.id === 'identity' &&
      section('Joins under way', ['Join', 'Since', 'Last error'], joinRows, 'None.')
  ]
}
