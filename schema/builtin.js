// The built-in collections and operations of each scope. Append only: fields go by position.
// Run `npm run spec` after a change.
const required = (name, type) => ({ name, type, required: true })
const optional = (name, type) => ({ name, type })

function table(register, name, type, key, fields) {
  register.type({ name: type, fields })
  register.collection({ name, schema: `@cero/${type}`, key })
}

function action(register, name, type) {
  register.dispatch({ name, requestType: `@cero/${type}` })
}

const profileFields = [
  optional('name', 'string'),
  optional('alias', 'string'),
  optional('description', 'string'),
  optional('meta', 'json'),
  optional('avatar', 'buffer'),
  // How many edits it has had: tells a device whether a copy elsewhere is older than its own.
  optional('revision', 'uint')
]

function everyScope(register) {
  table(
    register,
    'settings',
    'setting',
    ['key'],
    [
      required('key', 'string'),
      // JSON text, so that null is a value. An operation without it deletes the setting.
      optional('json', 'string')
    ]
  )
  action(register, 'set-setting', 'setting')

  table(
    register,
    'counters',
    'counter',
    ['name'],
    [required('name', 'string'), required('value', 'uint')]
  )
  action(register, 'set-counter', 'counter')
  action(register, 'inc-counter', 'counter')
  action(register, 'dec-counter', 'counter')
}

function everySpace(register) {
  everyScope(register)
  table(register, 'profiles', 'profile', [], profileFields)
  action(register, 'edit-profile', 'profile')
}

/** Apart from the profiles, so that a change to one does not store its avatar again. */
function avatars(register) {
  table(
    register,
    'avatars',
    'avatar',
    ['owner'],
    [required('owner', 'string'), required('image', 'buffer')]
  )
}

export function identity({ register }) {
  everySpace(register)

  table(
    register,
    'devices',
    'device',
    ['id'],
    [
      required('id', 'string'),
      optional('name', 'string'),
      optional('role', 'string'),
      optional('meta', 'json')
    ]
  )
  action(register, 'edit-device', 'device')

  table(
    register,
    'memberships',
    'membership',
    ['id'],
    [
      required('id', 'string'),
      optional('encryptionKey', 'fixed32'),
      optional('name', 'string'),
      optional('revision', 'uint'),
      optional('createdAt', 'uint'),
      optional('listed', 'bool'),
      // The identity's removals when an unlisted room last had nothing left to do.
      optional('settled', 'string'),
      // How many rooms were listed before it. The rule sets it, whatever the operation says.
      optional('position', 'uint'),
      // The keys of the mirrors that an open invite has named, one after another.
      optional('mirrors', 'buffer')
    ]
  )
  action(register, 'edit-membership', 'membership')

  avatars(register)
}

/** lib/room/teams/team-rules.ts says what the fields mean. */
function teams(register) {
  table(
    register,
    'parents',
    'parent',
    ['id'],
    [
      required('id', 'string'),
      optional('role', 'string'),
      optional('onDemand', 'bool'),
      optional('ancestors', 'string'),
      optional('ended', 'bool'),
      optional('ceiling', 'string')
    ]
  )
  action(register, 'edit-parent', 'parent')

  table(
    register,
    'children',
    'child',
    ['id'],
    [
      required('id', 'string'),
      optional('name', 'string'),
      optional('revision', 'uint'),
      optional('onDemand', 'bool'),
      optional('invite', 'string'),
      optional('sealed', 'fixed32'),
      optional('basis', 'string')
    ]
  )
  action(register, 'edit-child', 'child')

  const box = [required('member', 'string'), required('box', 'buffer')]
  table(
    register,
    'sealed-invites',
    'sealed-invite',
    ['child', 'member'],
    [required('child', 'string'), ...box]
  )
  register.type({ name: 'invite-box', fields: box })
  register.type({
    name: 'invite-boxes',
    fields: [
      required('child', 'string'),
      required('invite', 'fixed32'),
      { ...required('boxes', '@cero/invite-box'), array: true }
    ]
  })
  action(register, 'seal-invite', 'invite-boxes')
}

export function room({ register }) {
  everySpace(register)

  table(
    register,
    'members',
    'member',
    ['id'],
    [
      required('id', 'string'),
      required('seatKey', 'fixed32'),
      ...profileFields,
      // The first release leaves this out, and does not know update-member.
      optional('avatarHash', 'fixed32')
    ]
  )
  action(register, 'set-member', 'member')

  table(
    register,
    'files',
    'file',
    ['id'],
    [
      required('id', 'string'),
      // The public key that signed the file's core.
      required('signer', 'fixed32'),
      required('size', 'uint'),
      required('mimetype', 'string'),
      // The key of the blocks, encrypted under that epoch's key.
      required('epoch', 'fixed32'),
      required('wrapped', 'buffer'),
      required('createdAt', 'uint'),
      optional('name', 'string'),
      // How many files the log has before it. The rule sets it, whatever the operation says.
      optional('position', 'uint')
    ]
  )
  action(register, 'add-file', 'file')

  register.type({
    name: 'doc-edit',
    fields: [required('name', 'string'), required('update', 'buffer')]
  })
  action(register, 'edit-doc', 'doc-edit')
  table(
    register,
    'docs',
    'doc',
    ['name'],
    [required('name', 'string'), required('length', 'uint'), required('digest', 'buffer')]
  )
  table(
    register,
    'doc-updates',
    'doc-update',
    ['doc', 'index'],
    [
      // A hash of the document's name.
      required('doc', 'string'),
      required('index', 'uint'),
      // Stands for this update and all before it.
      required('digest', 'buffer'),
      required('update', 'buffer')
    ]
  )

  avatars(register)
  action(register, 'update-member', 'member')

  // So that a device which hears of it late, or only from a snapshot, still erases the bytes.
  table(register, 'deleted-files', 'deleted-file', ['id'], [required('id', 'string')])
  action(register, 'delete-file', 'deleted-file')
  register.type({ name: 'doc-name', fields: [required('name', 'string')] })
  action(register, 'delete-doc', 'doc-name')

  teams(register)
}

export function local({ register }) {
  everyScope(register)
}

/** The `@local` namespace, which apps may read and write too. */
export function records({ register }) {
  register.type({
    name: 'identity-record',
    fields: [optional('key', 'buffer'), optional('entropy', 'buffer'), optional('device', 'any')]
  })
  register.collection({ name: 'identity', schema: '@local/identity-record', key: [] })

  register.type({
    name: 'room-record',
    fields: [
      required('key', 'buffer'),
      optional('encryptionKey', 'buffer'),
      optional('id', 'string'),
      optional('name', 'string'),
      optional('createdAt', 'uint')
    ]
  })
  register.collection({ name: 'rooms', schema: '@local/room-record', key: ['key'] })
}
