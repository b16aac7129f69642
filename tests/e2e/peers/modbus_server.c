/* A libmodbus server that prints the function code of each request.
 * Usage: modbus_server tcp PORT, or modbus_server rtu DEVICE. */
#include <modbus.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void serve(modbus_t *link, modbus_mapping_t *map) {
    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    int length;
    while ((length = modbus_receive(link, request)) >= 0) {
        if (length > 0) {
            printf("%d\n", request[modbus_get_header_length(link)]);
            modbus_reply(link, request, length, map);
        }
    }
}

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    setbuf(stdout, NULL);
    modbus_mapping_t *map = modbus_mapping_new(16, 16, 8, 8);
    map->tab_bits[9] = 1;
    map->tab_input_bits[2] = 1;
    MODBUS_SET_INT32_TO_INT16(map->tab_registers, 0, -70000);
    modbus_set_float(229.5f, map->tab_registers + 2); /* low word first */
    map->tab_registers[4] = 1 << 10;
    map->tab_registers[7] = 77;
    MODBUS_SET_INT64_TO_INT16(map->tab_input_registers, 0, 5000000000LL);

    if (strcmp(argv[1], "rtu") == 0) {
        modbus_t *link = modbus_new_rtu(argv[2], 115200, 'N', 8, 1);
        if (modbus_set_slave(link, 1) || modbus_connect(link)) return 1;
        puts("ready");
        serve(link, map);
        return 0;
    }
    modbus_t *link = modbus_new_tcp("127.0.0.1", atoi(argv[2]));
    int listener = modbus_tcp_listen(link, 1);
    if (listener < 0) return 1;
    puts("ready");
    while (modbus_tcp_accept(link, &listener) >= 0) {
        serve(link, map);
        modbus_close(link);
    }
    return 0;
}
