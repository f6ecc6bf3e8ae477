import { useSubscription } from 'cero/react'
import { Download, FileText, FolderOpen } from 'lucide-react'
import { useEffect, useState } from 'react'
import type { Room } from './client.js'
import { Empty, Problem, useAction } from './parts.js'

interface Attached {
  id: string
  name: string
  size: number
  mimetype: string | null
}

/** A larger image is not fetched until someone asks for it. */
const LARGEST_INLINE = 10e6

export function Files({ room }: { room: Room }) {
  const { data: shared } = useSubscription(
    () =>
      room
        .collection('messages')
        .subscribe({ where: { file: { ne: null } }, orderBy: { time: 'desc' } }),
    [room]
  )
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

/** The bytes stay with their sender until someone asks for them, as an `inline` image does. */
export function Attachment({
  room,
  file,
  inline
}: {
  room: Room
  file: Attached
  inline?: boolean
}) {
  const url = useFileUrl(room, file.id)
  const [broken, setBroken] = useState(false)
  const { busy, error, run } = useAction()
  const [part, setPart] = useState(0)

  async function download() {
    setPart(0)
    const bytes = await room.files.get(file.id, {
      onProgress: ({ done }) => setPart(done / (file.size || 1))
    })
    // Never the sender's type: a page among the files must not run with this app's origin.
    const blob = new Blob([bytes], { type: 'application/octet-stream' })
    const href = URL.createObjectURL(blob)
    Object.assign(document.createElement('a'), { href, download: file.name }).click()
    URL.revokeObjectURL(href)
  }

  const isImage = file.mimetype?.startsWith('image/') && file.size <= LARGEST_INLINE
  if (inline && isImage && url && !broken) {
    return (
      <a className="picture" href={url} target="_blank" rel="noreferrer">
        <img src={url} alt={file.name} loading="lazy" onError={() => setBroken(true)} />
      </a>
    )
  }

  return (
    <div className="attachment">
      <span className="tile">
        <FileText />
      </span>
      <span className="grow">
        <strong>
          <a href={url} target="_blank" rel="noreferrer">
            {file.name}
          </a>
        </strong>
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

/** The address is safe to open whatever the file holds, since no script runs there. */
function useFileUrl(room: Room, id: string): string | undefined {
  const [url, setUrl] = useState<string>()
  useEffect(() => {
    // With no address there is no link, and the download button says what is wrong.
    room.files.url(id).then(setUrl, () => setUrl(undefined))
  }, [room, id])
  return url
}

function sizeOf(bytes: number): string {
  if (bytes < 1e3) return `${bytes} bytes`
  return bytes < 1e6 ? `${Math.round(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`
}
