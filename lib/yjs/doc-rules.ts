// A document is the list of its Yjs updates, in the order of the log. Nothing here reads them, so
// a device that opens no document never loads Yjs.
import { checkName } from '../base/args.js'
import { alloc, fromUtf8, toHex } from '../base/bytes.js'
import { hash } from '../base/crypto.js'
import { builtIn, type RuleSet } from '../data/rules/rule.js'
import { builtinModel } from '../schema/index.js'
import { rowKey, type Tables } from '../store/tables.js'

type Edit = { name: string; update: Uint8Array }
export type DocHead = { length: number; digest: Uint8Array }
export type UpdateRow = { digest: Uint8Array; update: Uint8Array }

export const EDIT_DOC = '@cero/edit-doc'
export const editCodec = builtinModel('room').action('edit-doc').codec
export const DELETE_DOC = '@cero/delete-doc'
export const deleteCodec = builtinModel('room').action('delete-doc').codec
/** The extension of a space in which a device keeps each document's state, to open it quickly. */
export const DOC_CACHE = 'docs'
export const docsTable = builtinModel('room').table('docs')
export const updatesTable = builtinModel('room').table('doc-updates')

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
  }),
  [DELETE_DOC]: builtIn<Pick<Edit, 'name'>>(deleteCodec, {
    async run({ name }, { tx }) {
      const [doc, { length }] = [docKey(name), await readHead(tx, name)]
      const keys = Array.from({ length }, (_, index) => updatesTable.keyOf({ doc, index }))
      await tx.source.getMany(keys.map((key) => rowKey(updatesTable, key)))
      for (const key of keys) await tx.delete(updatesTable, key)
      await tx.delete(docsTable, docsTable.keyOf({ name }))
    }
  })
}
