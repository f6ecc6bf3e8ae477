import { sharedRules } from '../data/handles/shared.js'
import { memberRules } from '../data/rules/member-rules.js'
import type { RuleSet } from '../data/rules/rule.js'
import { fileRules } from '../files/file-record.js'
import { docRules } from '../yjs/doc-rules.js'
import { teamRules } from './teams/team-rules.js'

/** The library's own operations in the room with that discovery key. */
export function roomRules(discoveryKey: Uint8Array): RuleSet {
  return { ...sharedRules, ...memberRules, ...docRules, ...teamRules, ...fileRules(discoveryKey) }
}
