'use client'
import { useDht, useEntries, useRoom } from 'kadweb/react'
import { useEffect } from 'react'

export default function Page() {
  const { dht } = useDht()
  const { room, error } = useRoom('lobby')
  const { entries } = useEntries('from the hooks')
  useEffect(() => void (room && dht.put('from the hooks', 'hello')), [dht, room])
  return <output>{error?.message ?? entries[0]?.text() ?? 'joining'}</output>
}
