import { rowCodec } from './codecs/codec.js'
import type { Field, Struct } from './codecs/struct.js'
import { finder } from './finder.js'
import { Key, partOf } from './key.js'
import { invalid, type LinkedTypes } from './linked-types.js'
import type { Column, Table } from './model-types.js'
import type { CollectionData, IndexData, ScopeData } from './spec-data.js'
import { WordIndex } from './word-index.js'

const isText = ({ type }: Field): boolean => (type.item ?? type).textual === true

/** Those of the spec, and one for each reference that none of them starts with. */
function keyIndexesOf(table: CollectionData, declared: IndexData[], struct: Struct): IndexData[] {
  const indexes = declared.filter(({ search }) => !search)
  const leading = [table, ...indexes].map(({ key }) => key[0])
  const unindexed = struct.fields.filter(({ name, ref }) => ref && !leading.includes(name))
  const index = (field: string): IndexData => ({
    name: `${table.name}:${field}`,
    collection: table.name,
    key: [field],
    unique: false
  })
  return [...indexes, ...unindexed.map(({ name }) => index(name))]
}

function foldedBy({ name, key, fold }: IndexData, struct: Struct): string[] {
  if (!fold) return []
  const texts = struct.fields.filter((one) => key.includes(one.name) && isText(one) && !one.ref)
  if (texts.length === 0) invalid(name, 'has "fold", and no field of text')
  return texts.map((field) => field.name)
}

function searchOf(declared: IndexData[], struct: Struct, key: Key): WordIndex | null {
  const [first, second] = declared.filter(({ search }) => search)
  if (second) invalid(second.name, `searches the same collection as ${first.name}: make them one`)
  if (!first?.search) return null
  for (const name of first.search) {
    const field = struct.byName.get(name) ?? invalid(first.name, 'is not in the type', name)
    if (!isText(field)) invalid(first.name, 'is not text, so cannot be searched', name)
  }
  return new WordIndex(first.name, first.search, key)
}

/** `tables` has every table of the scope by the time that a reference is followed. */
export function linkTable(
  data: ScopeData,
  types: LinkedTypes,
  collection: CollectionData,
  tables: ReadonlyMap<string, Table>
): Table {
  const { name, schema, write } = collection
  const struct = types.struct(schema, name)
  const key = new Key(name, collection.key, struct)
  for (const part of key.parts) {
    if (part.isArray) invalid(name, 'has a type that cannot be in a key', part.name)
    if (!part.required) invalid(name, 'is in the key, so must be required', part.name)
  }
  const declared = data.indexes.filter((index) => index.collection === name)
  const folded = declared.flatMap((index) => foldedBy(index, struct))
  const indexes = keyIndexesOf(collection, declared, struct).map(
    (index) =>
      new Key(index.name, index.key, struct, index.unique, key.fields, foldedBy(index, struct))
  )
  const search = searchOf(declared, struct, key)
  const columnOf = (field: Field): Column => ({
    name: field.name,
    isText: isText(field),
    part: partOf(field, folded.includes(field.name)),
    get ref() {
      return field.ref ? (tables.get(field.ref) ?? null) : null
    }
  })
  return {
    name,
    fields: key.fields,
    parts: key.parts,
    codec: rowCodec(schema, struct),
    write,
    ordered: collection.ordered === true,
    columns: new Map(struct.fields.map((field) => [field.name, columnOf(field)])),
    scope: tables,
    indexes,
    search,
    maintained: search ? [...indexes, search] : indexes,
    keyOf: (row) => key.keyOf(row),
    bounds: (query) => key.bounds(query),
    keyFields: (given) => key.pick(given),
    index: finder(`index of ${name}`, indexes)
  }
}

/** A reference holds the key of a row, so that key has to be one field of the same type. */
export function checkReferences(data: ScopeData, types: LinkedTypes): void {
  for (const type of data.types) {
    for (const { name, ref, type: held } of type.kind === 'struct' ? type.fields : []) {
      if (!ref) continue
      const target =
        data.collections.find((collection) => collection.name === ref) ??
        invalid(type.name, `refers to the unknown collection ${ref}`, name)
      if (target.key.length !== 1)
        invalid(type.name, `refers to ${ref}, whose key is not one field`, name)
      const own = types.get(held, type.name)
      const wanted = types.struct(target.schema, ref).byName.get(target.key[0])?.type
      if ((own.item ?? own) !== wanted)
        invalid(type.name, `must have the type of the key of ${ref}`, name)
    }
  }
}
