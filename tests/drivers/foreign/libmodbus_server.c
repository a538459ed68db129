/* A libmodbus server with known contents. Usage: tcp PORT | rtu DESCRIPTOR */
#include <modbus/modbus.h>
#include <stdlib.h>
#include <string.h>

int main(int count, char **arguments) {
    if (count != 3)
        return 2;
    int is_tcp = !strcmp(arguments[1], "tcp"), number = atoi(arguments[2]), listener = -1;
    modbus_t *context = is_tcp ? modbus_new_tcp("127.0.0.1", number) : modbus_new_rtu("unused", 19200, 'N', 8, 1);
    modbus_mapping_t *memory = modbus_mapping_new(20, 20, 300, 10);
    for (int at = 0; at < 300; at++)
        memory->tab_registers[at] = (uint16_t)(1000 + at);
    memory->tab_input_registers[0] = 0x4090; /* 4.5 as a float32 */
    memory->tab_input_registers[2] = 0xFF85; /* -123 */
    memory->tab_bits[9] = memory->tab_input_bits[3] = 1;
    modbus_set_slave(context, 7);
    if (is_tcp)
        listener = modbus_tcp_listen(context, 4);
    else
        modbus_set_socket(context, number);
    for (;;) {
        uint8_t request[MODBUS_MAX_ADU_LENGTH];
        if (is_tcp && modbus_tcp_accept(context, &listener) < 0)
            return 1;
        for (int length; (length = modbus_receive(context, request)) >= 0;)
            if (length)
                modbus_reply(context, request, length, memory);
        if (is_tcp)
            modbus_close(context);
    }
}
