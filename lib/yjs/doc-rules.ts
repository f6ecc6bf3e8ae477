// A document is the list of its Yjs updates, in the order of the log. Nothing here reads them, so
// a device that opens no document never loads Yjs.
import { checkName } from '../base/args.js'
import { alloc, fromUtf8, toHex } from '../base/bytes.js'
import { hash } from '../base/crypto.js'
import { builtIn, type RuleSet } from '../data/rules/rule.js'
import { builtinModel } from '../schema/index.js'
import type { Tables } from '../store/tables.js'

type Edit = { name: string; update: Uint8Array }
export type DocHead = { length: number; digest: Uint8Array }
export type UpdateRow = { digest: Uint8Array; update: Uint8Array }

export const EDIT_DOC = '@cero/edit-doc'
export const editCodec = builtinModel('room').action('edit-doc').codec
export const docsTable = builtinModel('room').table('docs')
const updatesTable = builtinModel('room').table('doc-updates')

export const NO_UPDATES: DocHead = { length: 0, digest: alloc(16) }

export const digestOf = (...parts: Uint8Array[]): Uint8Array =>
  hash('doc', ...parts).subarray(0, 16)

export const docKey = (name: string): string => toHex(digestOf(fromUtf8(name)))

export async function readHead(tables: Tables, name: string): Promise<DocHead> {
  return ((await tables.get(docsTable, { name })) as DocHead | null) ?? NO_UPDATES
}

export async function readUpdate(tables: Tables, doc: string, index: number): Promise<UpdateRow> {
  return (await tables.get(updatesTable, { doc, index })) as UpdateRow
}

export async function readUpdates(tables: Tables, doc: string, from: number): Promise<UpdateRow[]> {
  return (await tables.list(updatesTable, {
    gte: { doc, index: from },
    lte: { doc }
  })) as UpdateRow[]
}

export const docRules: RuleSet = {
  [EDIT_DOC]: builtIn<Edit>(editCodec, {
    check: ({ name }) => checkName(name, 'name'),
    async run({ name, update }, { tx }) {
      const head = await readHead(tx, name)
      const digest = digestOf(head.digest, update)
      await tx.insert(updatesTable, { doc: docKey(name), index: head.length, digest, update })
      await tx.insert(docsTable, { name, length: head.length + 1, digest })
    }
  })
}
