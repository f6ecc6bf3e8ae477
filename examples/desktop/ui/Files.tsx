import { useSubscription } from 'cero/react'
import { Download, FileText, FolderOpen } from 'lucide-react'
import { useState } from 'react'
import type { Room } from './client.js'
import { Empty, Problem, useAction } from './parts.js'

interface Attached {
  id: string
  name: string
  size: number
}

export function Files({ room }: { room: Room }) {
  const { data } = useSubscription(
    () => room.collection('messages').subscribe({ index: 'messages-by-time', reverse: true }),
    [room]
  )
  const shared = data?.filter((message) => message.file)
  if (shared?.length === 0) {
    return (
      <Empty icon={<FolderOpen />} title="No files yet">
        <p>What is attached in the chat shows here.</p>
      </Empty>
    )
  }
  return (
    <div className="pane stack">
      {shared?.map(({ id, file }) => (
        <Attachment key={id} room={room} file={file!} />
      ))}
    </div>
  )
}

/** The bytes stay with their sender until someone asks for them. */
export function Attachment({ room, file }: { room: Room; file: Attached }) {
  const { busy, error, run } = useAction()
  const [part, setPart] = useState(0)

  async function download() {
    setPart(0)
    const bytes = await room.files.get(file.id, {
      onProgress: ({ done }) => setPart(done / (file.size || 1))
    })
    // Never the sender's type: a page among the files must not run with this app's origin.
    const blob = new Blob([bytes as Uint8Array<ArrayBuffer>], { type: 'application/octet-stream' })
    const href = URL.createObjectURL(blob)
    Object.assign(document.createElement('a'), { href, download: file.name }).click()
    URL.revokeObjectURL(href)
  }

  return (
    <div className="attachment">
      <span className="tile">
        <FileText />
      </span>
      <span className="grow">
        <strong>{file.name}</strong>
        {busy ? <progress value={part} /> : <small>{sizeOf(file.size)}</small>}
        <Problem error={error} />
      </span>
      <button
        className="icon"
        aria-label={`Download ${file.name}`}
        disabled={busy}
        onClick={() => run(download)}
      >
        <Download />
      </button>
    </div>
  )
}

function sizeOf(bytes: number): string {
  if (bytes < 1e3) return `${bytes} bytes`
  return bytes < 1e6 ? `${Math.round(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`
}
