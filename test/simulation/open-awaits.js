// For the message of a hang: the async functions that stay suspended. They are read from the heap,
// so a history that does not hang pays nothing for it, and keeps its timing.
import { json } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import { getHeapSnapshot } from 'node:v8'

/** One line for each function with calls that are suspended now, and still are after `ms`. */
export async function openAwaits(ms = 3000) {
  const before = await suspendedCalls()
  await sleep(ms)
  const counts = new Map()
  for (const [id, name] of await suspendedCalls())
    if (before.has(id)) counts.set(name, (counts.get(name) ?? 0) + 1)
  return Array.from(counts, ([name, count]) => `${name} (${count})`).sort()
}

/** By the ID that V8 gives the call's object in every snapshot. */
async function suspendedCalls() {
  const { snapshot, nodes, edges, strings, locations } = await json(getHeapSnapshot())
  const { node_fields, edge_fields, edge_types, location_fields } = snapshot.meta
  const field = (node, name) => nodes[node + node_fields.indexOf(name)]
  const nameOf = (node) => strings[field(node, 'name')]

  const firstEdges = new Map()
  for (let node = 0, edge = 0; node < nodes.length; node += node_fields.length) {
    firstEdges.set(node, edge)
    edge += field(node, 'edge_count') * edge_fields.length
  }
  const follow = (node, ...labels) => {
    for (let n = 0; n < field(node, 'edge_count'); n++) {
      const at = firstEdges.get(node) + n * edge_fields.length
      const [type, label, to] = edges.slice(at, at + edge_fields.length)
      if (edge_types[0][type] === 'internal' && labels.includes(strings[label])) return to
    }
  }

  const calls = new Map()
  for (let at = 0; at < locations.length; at += location_fields.length) {
    const [call, line] = ['object_index', 'line'].map(
      (name) => locations[at + location_fields.indexOf(name)]
    )
    const fn = follow(call, 'parameters_and_registers') && follow(call, 'function')
    // The body of each module is such a call too.
    if (!fn || (line === 0 && !nameOf(fn))) continue
    const script = follow(follow(fn, 'shared'), 'script', 'script_or_debug_info')
    const file = nameOf(script).replace(/^.*\/(?=dist\/|test\/)|^.*node_modules\//, '')
    calls.set(field(call, 'id'), `${file}:${line + 1} ${nameOf(fn)}`)
  }
  return calls
}
