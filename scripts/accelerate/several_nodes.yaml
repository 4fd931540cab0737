# On each node, with an output folder that all of them share:
# accelerate launch --config_file scripts/accelerate/several_nodes.yaml --machine_rank RANK --main_process_ip ADDRESS \
#     scripts/pretrain.py --gradient-accumulation-steps 2 --set episodes_per_step=64
compute_environment: LOCAL_MACHINE
distributed_type: MULTI_GPU
num_machines: 2
num_processes: 8
main_process_port: 29500
rdzv_backend: static
same_network: true
mixed_precision: bf16
