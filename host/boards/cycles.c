// unicorn calls this at each basic block. It counts the CPU's cycles and says when to stop, ten times as fast as a
// hook in Python could.
#include <stdint.h>

// host/boards/cycles.py declares the same.
typedef struct {
    uint64_t cycles, instructions, limit;
    uint32_t address, next;           // of the last block that was reached, and of the one after the last that ran
    uint32_t breakpoints[2], passing; // `passing` lets the next block run in any case
    uint32_t waiting, masked;         // an interrupt wants the CPU; PRIMASK is known to keep it out
    uint32_t stopped, flash_size;
    int (*stop)(void *engine);
    const uint16_t *flash;
    uint32_t *costs; // for each halfword of flash: 0, or the block's size << 22 | instructions << 12 | cycles
    uint64_t *spent; // for each halfword of flash: the instructions that were run in blocks that begin there
} meter;

// The last halfwords of the instructions that change PRIMASK. Each of them ends a block.
enum { CPSID = 0xb672, CPSIE = 0xb662, MSR_PRIMASK = 0x8810 };

void count_block(void *engine, uint64_t address, uint32_t size, meter *m);

static uint32_t count_ones(uint32_t bits) { return bits ? 1 + count_ones(bits & (bits - 1)) : 0; }

// From the Cortex-M0's Technical Reference Manual, less the two cycles of a branch that is taken. An M4 is close to it.
static uint32_t cycles_of(const uint16_t *code) {
    const uint32_t op = code[0];
    if ((op & 0xfe40) == 0xe800) return 1 + count_ones(code[1]);                   // LDM, STM, PUSH and POP of an M4
    if (op >= 0xe800) return (op & 0xfe00) == 0xf800 || code[1] >= 0xd000 ? 2 : 1; // a load, a store or BL; others
    if (op >= 0x4800 && op < 0xa000) return 2;                                     // a load or a store
    if ((op & 0xf600) == 0xb400) return 1 + count_ones(op & 0x1ff);                // PUSH and POP
    if ((op & 0xf000) == 0xc000) return 1 + count_ones(op & 0xff);                 // LDM and STM
    return 1;
}

static uint32_t cost_of(const uint16_t *code, uint32_t halfwords) {
    uint32_t instructions = 0, cycles = 0;
    for (uint32_t at = 0; at < halfwords; at += code[at] >= 0xe800 ? 2 : 1) {
        instructions++;
        cycles += cycles_of(code + at);
    }
    return halfwords << 22 | instructions << 12 | (cycles < 4095 ? cycles : 4095);
}

// Only here, between blocks, can the emulator stop and resume exactly.
void count_block(void *engine, uint64_t address, uint32_t size, meter *m) {
    m->address = (uint32_t)address;
    const int at_breakpoint = address == m->breakpoints[0] || address == m->breakpoints[1];
    if (!m->passing && (at_breakpoint || m->cycles >= m->limit || (m->waiting && !m->masked))) {
        m->stopped = 1;
        m->stop(engine);
        return;
    }
    m->passing = 0;
    if (address + size > m->flash_size) return;
    uint32_t *cost = m->costs + address / 2;
    if (*cost >> 22 != size / 2) *cost = cost_of(m->flash + address / 2, size / 2);
    m->cycles += (*cost & 4095) + (address == m->next ? 0 : 2);
    m->instructions += *cost >> 12 & 1023;
    m->spent[address / 2] += *cost >> 12 & 1023;
    m->next = (uint32_t)address + size;
    const uint16_t *end = m->flash + m->next / 2;
    if (end[-1] == CPSID && (size == 2 || end[-2] < 0xe800)) m->masked = 1; // unless it is half of a longer one
    if (end[-1] == CPSIE || end[-1] == MSR_PRIMASK) m->masked = 0;
}
